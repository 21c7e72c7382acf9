package remote

import (
	"context"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

const (
	// The first connection may have to wait for a person to type a passphrase.
	firstPatience     = 2 * time.Minute
	reconnectPatience = 20 * time.Second
	// After a failed attempt calls fail at once for this long, so that the retries of
	// the layers above do not each wait for another.
	reconnectPause = 3 * time.Second
)

// Options says how to reach a centre.
type Options struct {
	Program     string  // yesterfs at the centre, if it is not on the PATH
	UploadLimit int64   // bytes a second; 0 for none
	Classes     []error // further errors that survive the trip, the same as the centre's
}

// Client is a store at a centre: a storage.Backend. It
// reconnects when its link has ended, but never while it holds the lock.
type Client struct {
	address Address
	opts    Options
	// Files go up one by one, so that a cut spoils only one.
	uploading  sync.Mutex
	appendOnly atomic.Bool // as the centre last said

	mu       sync.Mutex
	current  *attempt
	locked   bool
	closed   bool
	listings map[string][]storage.Info
}

// attempt is one connection, from before it is made.
type attempt struct {
	link     *link
	finished chan struct{} // closed once the rest is set
	err      error
	failedAt time.Time
}

// Dial connects to a store, which need not exist.
func Dial(ctx context.Context, address Address, opts Options) (*Client, error) {
	c := &Client{address: address, opts: opts, listings: map[string][]storage.Info{}}
	c.current = c.attempt(firstPatience)
	if err := c.current.wait(ctx); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *Client) attempt(patience time.Duration) *attempt {
	a := &attempt{finished: make(chan struct{})}
	a.link, a.err = startLink(c.address, c.opts.Program, wire.Config{
		Peer: c.address.Host, Classes: classes(c.opts.Classes), Greeting: patience, Rate: c.opts.UploadLimit,
	})
	go func() {
		defer close(a.finished)
		if a.err == nil {
			var appendOnly bool
			err := a.link.Call(context.Background(), opAttach, text(&c.address.Path), wire.Small, flag(&appendOnly))
			if a.err = a.link.explain(c.address, err); err != nil {
				a.link.Close()
			} else {
				c.appendOnly.Store(appendOnly)
			}
		}
		a.failedAt = time.Now()
	}()
	return a
}

func (a *attempt) wait(ctx context.Context) error {
	select {
	case <-a.finished:
		return a.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// over reports whether another attempt is due.
func (a *attempt) over() bool {
	select {
	case <-a.finished:
	default:
		return false
	}
	if a.err != nil {
		return time.Since(a.failedAt) > reconnectPause
	}
	return a.link.Err() != nil
}

// connected returns the link to use. Under the lock it may be a dead one.
func (c *Client) connected(ctx context.Context) (*link, error) {
	c.mu.Lock()
	if c.closed {
		c.mu.Unlock()
		return nil, os.ErrClosed
	}
	if !c.locked && c.current.over() {
		c.current = c.attempt(reconnectPatience)
	}
	a := c.current
	c.mu.Unlock()
	err := a.wait(ctx)
	if err != nil && ctx.Err() == nil && !wire.IsLink(err) {
		err = &wire.LinkError{Cause: err.Error()} // a refusal to attach says nothing about any one file
	}
	return a.link, err
}

// call makes a call once.
func (c *Client) call(ctx context.Context, op wire.Op, request wire.Fields, limit int64, reply wire.Fields) error {
	l, err := c.connected(ctx)
	if err != nil {
		return err
	}
	return l.explain(c.address, l.Call(ctx, op, request, limit, reply))
}

// ask is call for what changes nothing, and so can be tried again on a new link.
func (c *Client) ask(ctx context.Context, op wire.Op, request wire.Fields, limit int64, reply wire.Fields) error {
	err := c.call(ctx, op, request, limit, reply)
	if wire.IsLink(err) {
		err = c.call(ctx, op, request, limit, reply)
	}
	return err
}

// Run starts work at the centre, lets talk exchange its messages, and waits for its end.
func (c *Client) Run(ctx context.Context, op wire.Op, request wire.Fields, talk func(*wire.Stream) error) error {
	l, err := c.connected(ctx)
	if err != nil {
		return err
	}
	s, err := l.Open(ctx, op, request)
	if err == nil {
		defer s.Close()
		if err = talk(s); err == nil {
			err = s.Wait(ctx)
		}
	}
	return l.explain(c.address, err)
}

// Properties implements storage.Backend.
func (c *Client) Properties() storage.Properties {
	return storage.Properties{AppendOnly: c.appendOnly.Load(), PollInterval: time.Second}
}

// Close implements storage.Backend.
func (c *Client) Close() error {
	c.mu.Lock()
	c.closed = true
	l := c.current.link
	c.mu.Unlock()
	if l != nil {
		l.stop()
	}
	return nil
}
