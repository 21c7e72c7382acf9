// Package wire carries many calls at once over one pipe. A call is a [Stream] of
// messages in both directions, which the client opens and the server ends, with or
// without an error. The package frames and compresses the messages, bounds what the
// other side can make it hold, and notices a link that has gone silent.
//
// docs/remote.md gives the bytes.
package wire

import (
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

// Version is that of the whole protocol, with every call in it.
const Version = 1

// Silence is how long either side waits for a byte before it gives up. Each side
// sends something six times as often.
const Silence = 30 * time.Second

const (
	maxCalls = 64 // that a client has under way
	// A server may still be at work on calls that the client has given up.
	maxHandlers = 8 * maxCalls
	// Past this many bytes of unread messages a side stops reading the pipe. A client
	// never has this much outstanding, so the two cannot wait for each other.
	serverBacklog, clientBacklog = 8 << 20, 128 << 20
)

// Config describes one end of a connection.
type Config struct {
	Peer string // names the other side in errors
	// Classes holds up to 64 errors that errors.Is still finds after the trip.
	Classes []error
	// Greeting bounds the wait for the other side's first line, and Silence every
	// later one. The default for both is the constant Silence.
	Greeting, Silence time.Duration
	Rate              int64 // if not 0, the most bytes a second to send
}

// Op is a kind of call.
type Op uint8

// Handler answers a call. Its context ends when the client or the link has gone.
type Handler func(ctx context.Context, op Op, s *Stream) error

// Conn is one end of a connection.
type Conn struct {
	config  Config
	handler Handler // nil at the client
	backlog int
	ctx     context.Context
	fail    context.CancelCauseFunc
	out     chan frame
	slots   chan struct{}

	began       time.Time
	heard, sent atomic.Int64 // when bytes last moved, since began
	greeted     atomic.Bool
	held        atomic.Bool // the reader is waiting for room

	mu       sync.Mutex
	streams  map[uint64]*Stream
	lastID   uint64
	queued   int
	room     chan struct{}
	handlers sync.WaitGroup
}

func start(ctx context.Context, r io.Reader, w io.Writer, config Config, handler Handler, backlog int) *Conn {
	if config.Silence == 0 {
		config.Silence = Silence
	}
	if config.Greeting == 0 {
		config.Greeting = config.Silence
	}
	c := &Conn{
		config: config, handler: handler, backlog: backlog, began: time.Now(), streams: map[uint64]*Stream{},
		out: make(chan frame), slots: make(chan struct{}, maxCalls), room: make(chan struct{}, 1),
	}
	c.ctx, c.fail = context.WithCancelCause(ctx)
	greeted := make(chan struct{})
	go c.write(w, greeted)
	go func() {
		err := c.read(r)
		select { // so that the other side can name a mismatch too
		case <-greeted:
		case <-c.ctx.Done():
		}
		c.fail(err)
	}()
	go c.watch()
	return c
}

// Connect starts the client's end. The caller closes r and w once it is Done.
func Connect(r io.Reader, w io.Writer, config Config) *Conn {
	return start(context.Background(), r, w, config, nil, clientBacklog)
}

// Serve answers calls until the connection or ctx ends and every handler has
// returned. It says why; ErrClosed is the ordinary way.
func Serve(ctx context.Context, r io.Reader, w io.Writer, config Config, handler Handler) error {
	c := start(ctx, r, w, config, handler, serverBacklog)
	<-c.Done()
	c.mu.Lock()
	err := c.Err() // no handler starts from here on
	c.mu.Unlock()
	c.handlers.Wait()
	return err
}

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.ctx.Done() }

// Err says why the connection has ended, or is nil.
func (c *Conn) Err() error { return context.Cause(c.ctx) }

// Greeted reports whether the other side has proved to speak this protocol.
func (c *Conn) Greeted() bool { return c.greeted.Load() }

// Close ends the connection.
func (c *Conn) Close() { c.fail(errLeft) }

func (c *Conn) stamp(t *atomic.Int64) { t.Store(int64(time.Since(c.began))) }

func (c *Conn) since(t *atomic.Int64) time.Duration {
	return time.Since(c.began) - time.Duration(t.Load())
}

func (c *Conn) watch() {
	soon := c.config.Silence / 30
	timer := time.NewTimer(soon)
	defer timer.Stop()
	for {
		select {
		case <-c.Done():
			return
		case <-timer.C:
		}
		quiet, limit := c.since(&c.heard), c.config.Silence
		if !c.Greeted() {
			limit = c.config.Greeting
		} else if c.held.Load() { // it cannot listen, so it goes by whether it is listened to
			quiet = c.since(&c.sent)
		}
		if quiet > limit {
			c.fail(&LinkError{fmt.Sprintf("there was no answer for %v", limit)})
		}
		// An idle mount should seldom wake, so the next look is when the limit could be reached.
		timer.Reset(max(soon, min(limit-quiet, c.config.Silence/2)))
	}
}

// Open starts a call with its first message. The stream must be closed.
func (c *Conn) Open(ctx context.Context, op Op, request Fields) (*Stream, error) {
	select {
	case c.slots <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-c.Done():
		return nil, c.Err()
	}
	c.mu.Lock()
	c.lastID++
	s := c.newStream(c.lastID)
	c.mu.Unlock()
	err := s.put(ctx, frame{kind: kindOpen, body: []byte{byte(op)}})
	if err == nil {
		err = s.Send(ctx, request)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// accept starts the handler of a call. The caller holds c.mu.
func (c *Conn) accept(f frame) error {
	switch {
	case c.handler == nil || len(f.body) != 1 || c.streams[f.id] != nil:
		return Violation("a call cannot start here")
	case len(c.streams) >= maxHandlers:
		return Violation("too many calls are under way")
	case c.Err() != nil:
		return c.Err()
	}
	s := c.newStream(f.id)
	c.handlers.Go(func() {
		end := outcomeOf(c.handler(s.ctx, Op(f.body[0]), s), c.config.Classes)
		_ = s.put(c.ctx, frame{kind: kindEnd, body: Encode(end.fields)}) // else nobody is listening
		s.release()
	})
	return nil
}

// deliver passes a frame to its call. One for a call that is over is dropped.
func (c *Conn) deliver(f frame) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.streams[f.id]
	switch {
	case f.kind == kindOpen:
		return c.accept(f)
	case f.kind == kindPing || s == nil || s.ctx.Err() != nil:
	case f.kind == kindEnd:
		var end outcome
		if err := Decode(f.body, end.fields); err != nil {
			return err
		}
		if err := end.err(&c.config); err != nil {
			s.end(err)
		}
		s.end(errEnded)
	default:
		s.queue, c.queued = append(s.queue, f), c.queued+f.cost()
		signal(s.arrived)
	}
	return nil
}

func (c *Conn) waitForRoom() {
	for c.Err() == nil {
		c.mu.Lock()
		full := c.queued > c.backlog
		c.mu.Unlock()
		if !full {
			break
		}
		c.held.Store(true)
		select {
		case <-c.room:
		case <-c.Done():
		}
	}
	c.stamp(&c.heard)
	c.held.Store(false)
}

func signal(ch chan struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}
