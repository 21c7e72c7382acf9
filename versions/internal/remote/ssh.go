package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/ssh"
)

// link is a connection to a centre through one run of ssh.
type link struct {
	*wire.Conn
	address ssh.Address
	ssh     process
}

// process is what a link needs of an ssh.Process.
type process interface {
	Stop()
	Outcome(otherwise string) (status int, said string)
}

// shellWord quotes a path for the shell that ssh runs it with. A leading ~/ still works.
func shellWord(path string) string {
	rest, home := strings.CutPrefix(path, "~/")
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./-"
	if strings.HasPrefix(rest, "-") || strings.Trim(rest, plain) != "" {
		rest = "'" + strings.ReplaceAll(rest, "'", `'\''`) + "'"
	}
	if home {
		return "~/" + rest
	}
	return rest
}

// dial is the Client's ssh.DialFunc.
func (c *Client) dial(ctx context.Context, patience time.Duration) (*link, error) {
	p, err := c.dialer.Start(shellWord(cmp.Or(c.opts.Program, "yesterfs")), "serve")
	if err != nil {
		return nil, &wire.LinkError{Cause: err.Error()}
	}
	l := &link{address: c.dialer.Address, ssh: p, Conn: wire.Connect(p.Replies, p.Requests, wire.Config{
		Peer: c.dialer.Host, Classes: classes(c.opts.Classes), Greeting: patience, Rate: c.opts.UploadLimit,
	})}
	go func() {
		<-l.Done()
		p.Stop()
	}()
	return l, c.attach(ctx, l)
}

// attach tells the centre which store is meant. It stops the link if that fails.
func (c *Client) attach(ctx context.Context, l *link) error {
	var appendOnly bool
	if err := l.Call(ctx, opAttach, text(&l.address.Path), wire.Small, flag(&appendOnly)); err != nil {
		defer l.Stop()
		return l.explain(err)
	}
	c.appendOnly.Store(appendOnly)
	return nil
}

// Stop implements ssh.Conn.
func (l *link) Stop() {
	l.Close()
	l.ssh.Stop()
}

// explain adds to the end of a connection what ssh has to say about it.
func (l *link) explain(err error) error {
	if !wire.IsLink(err) {
		return err
	}
	host, cause, status := l.address.Host, err.Error(), 0
	noise, noisy := errors.AsType[*wire.NoiseError](err)
	if noisy {
		status, _ = l.ssh.Outcome("")
	} else if errors.Is(err, wire.ErrClosed) {
		status, cause = l.ssh.Outcome(cause)
	}
	overSFTP := l.address
	overSFTP.SFTP = true
	if !strings.HasPrefix(overSFTP.Path, "/") && !strings.HasPrefix(overSFTP.Path, "~") {
		overSFTP.Path = "~/" + overSFTP.Path
	}
	switch {
	case l.Greeted():
		cause = l.address.LostText(cause)
	case status == 126 || status == 127:
		cause = fmt.Sprintf("yesterfs is not installed on %s, or not on the PATH that ssh gets there (%s); "+
			"install it, give its path with --remote-program, or do without it by using %s", host, cause, overSFTP)
	case status > 0 && status < 255: // ssh got in, and whatever ran there has failed
		if noisy {
			cause = fmt.Sprintf("it printed %q", noise.Printed)
		}
		cause = fmt.Sprintf("cannot run yesterfs on %s: %s; if that server offers only sftp, use %s", host, cause, overSFTP)
	default:
		cause = fmt.Sprintf("cannot connect to %s: %s", host, cause)
	}
	return &wire.LinkError{Cause: cause}
}
