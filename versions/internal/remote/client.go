package remote

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/ssh"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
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
	dialer ssh.Dialer
	links  *ssh.Redialer[*link]
	opts   Options
	// Files go up one by one, so that a cut spoils only one.
	uploading  sync.Mutex
	appendOnly atomic.Bool // as the centre last said

	mu       sync.Mutex
	listings map[string][]storage.Info
}

// Dial connects to a store, which need not exist.
func Dial(ctx context.Context, address ssh.Address, opts Options) (c *Client, err error) {
	c = &Client{dialer: ssh.Dialer{Address: address}, opts: opts, listings: map[string][]storage.Info{}}
	if c.links, err = ssh.Connect(ctx, c.dial); err != nil {
		return nil, err
	}
	return c, nil
}

// connected returns the link to use. Under the lock it may be a dead one.
func (c *Client) connected(ctx context.Context) (*link, error) {
	l, err := c.links.Get(ctx)
	if err != nil && ctx.Err() == nil && !wire.IsLink(err) && !errors.Is(err, os.ErrClosed) {
		err = &wire.LinkError{Cause: err.Error()} // a refusal to attach says nothing about any one file
	}
	return l, err
}

// call makes a call once.
func (c *Client) call(ctx context.Context, op wire.Op, request wire.Fields, limit int64, reply wire.Fields) error {
	l, err := c.connected(ctx)
	if err != nil {
		return err
	}
	return l.explain(l.Call(ctx, op, request, limit, reply))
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
	return l.explain(err)
}

// Properties implements storage.Backend.
func (c *Client) Properties() storage.Properties {
	return storage.Properties{AppendOnly: c.appendOnly.Load(), KeepsParity: true, PollInterval: time.Second, HangUp: c.links.HangUp}
}

// Close implements storage.Backend.
func (c *Client) Close() error {
	c.links.Close()
	return nil
}
