package sftp

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pkg/sftp"

	"github.com/yesterfs/yesterfs/versions/internal/ssh"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// How long a request is waited for while nothing moves. The protocol has no sign
// of life, and a writer's sync may keep a slow disk busy for long.
const (
	readerSilence = 30 * time.Second
	writerSilence = 2 * time.Minute
	// This holds for a writer that has been told to stop.
	hurriedSilence = 5 * time.Second
)

// linkError means that the connection has ended. It wraps nothing: a pipe that
// ends early must never be taken for a file that does.
type linkError struct{ text string }

func (e *linkError) Error() string { return e.text }

var errClosed = errors.New("the connection was closed")

// conn is an sftp session through one run of ssh.
type conn struct {
	*sftp.Client
	address ssh.Address
	process *ssh.Process
	pace    storage.Pacer
	ctx     context.Context // ends with the connection, and holds the cause
	fail    context.CancelCauseFunc

	mu      sync.Mutex
	waiting int           // calls under way
	silence time.Duration // how long they are waited for
	hurried int           // writes under way whose context has ended
	timer   *time.Timer   // runs while any waits

	greeted atomic.Bool
	printed []byte // the first bytes that arrived
}

// dial is the Folder's ssh.DialFunc.
func (f *Folder) dial(ctx context.Context, patience time.Duration) (*conn, error) {
	p, err := f.dialer.Start("-s", "sftp")
	if err != nil {
		return nil, err
	}
	c := &conn{address: f.dialer.Address, process: p, pace: f.pace, silence: patience}
	c.ctx, c.fail = context.WithCancelCause(context.Background())
	context.AfterFunc(c.ctx, p.Stop)
	defer context.AfterFunc(ctx, c.Stop)()
	err = c.call(func() (err error) {
		c.Client, err = sftp.NewClientPipe(bufio.NewReaderSize(pipe{c}, 64<<10), pipe{c})
		return err
	})
	if err != nil {
		return nil, err
	}
	c.greeted.Store(true)
	c.setSilence(readerSilence)
	return c, nil
}

// Err implements ssh.Conn.
func (c *conn) Err() error { return context.Cause(c.ctx) }

// Stop implements ssh.Conn.
func (c *conn) Stop() {
	c.fail(errClosed)
	c.process.Stop()
}

// call runs requests, and ends the connection if they meet silence. Its error is
// the server's answer, a refusal of this package's own, or a *linkError.
func (c *conn) call(requests func() error) error {
	c.noteWaiting(+1)
	err := requests()
	c.noteWaiting(-1)
	if err == nil || c.greeted.Load() && isAnswer(err) {
		return err
	}
	c.fail(fmt.Errorf("the server broke the protocol: %s", storage.Printable(err.Error(), 200)))
	return c.explain()
}

// isAnswer reports whether an error of the sftp package is a reply to a request.
func isAnswer(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, io.EOF) ||
		errors.As(err, new(*sftp.StatusError))
}

// explain words the end of the connection, with what ssh has to say about it.
func (c *conn) explain() error {
	cause := c.Err().Error()
	if errors.Is(c.Err(), errClosed) {
		_, cause = c.process.Outcome(cause)
	}
	switch {
	case c.greeted.Load():
		return &linkError{c.address.LostText(cause)}
	case len(c.printed) > 0 && c.printed[0] != 0: // a packet starts with its length
		cause = fmt.Sprintf("it printed %q before sftp could answer; a login script there, such as ~/.bashrc, must print nothing when there is no terminal", c.printed)
	}
	return &linkError{fmt.Sprintf("cannot connect to %s by sftp: %s", c.address.Host, cause)}
}

func (c *conn) setSilence(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.silence = d
	c.restartTimer()
}

// hurryAfter shortens the wait for a silent server from when ctx ends, until done is called.
func (c *conn) hurryAfter(ctx context.Context) (done func()) {
	note := func(change int) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.hurried += change
		c.restartTimer()
	}
	stop := context.AfterFunc(ctx, func() { note(+1) })
	return func() {
		if !stop() {
			note(-1)
		}
	}
}

func (c *conn) noteWaiting(change int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.waiting += change; c.waiting == 0 || c.waiting == change {
		c.restartTimer()
	}
}

func (c *conn) noteProgress() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.restartTimer()
}

func (c *conn) restartTimer() {
	if c.timer != nil {
		c.timer.Stop()
	}
	silence := c.silence
	if c.hurried > 0 {
		silence = hurriedSilence
	}
	if c.waiting > 0 {
		c.timer = time.AfterFunc(silence, func() { c.fail(fmt.Errorf("there was no answer for %v", silence)) })
	}
}

// pipe is the connection as the sftp package sees it. Its only error is errClosed.
type pipe struct{ c *conn }

func (p pipe) Read(data []byte) (int, error) {
	n, err := p.c.process.Replies.Read(data)
	if err != nil {
		return 0, p.Close()
	}
	if p.c.printed == nil {
		p.c.printed = append([]byte{}, data[:min(n, 200)]...)
	}
	p.c.noteProgress()
	return n, nil
}

func (p pipe) Write(data []byte) (int, error) {
	n, err := p.c.pace.Write(p.c.ctx, data, func(step []byte) (int, error) {
		if len(data) > 1024 { // short requests would fit into a dead pipe for hours
			p.c.noteProgress()
		}
		return p.c.process.Requests.Write(step)
	})
	if err != nil {
		return n, p.Close()
	}
	return n, nil
}

func (p pipe) Close() error {
	p.c.fail(errClosed)
	return errClosed
}
