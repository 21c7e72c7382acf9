package remote

import (
	"context"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Get implements storage.Backend.
func (c *Client) Get(ctx context.Context, name string, limit int64) (data []byte, err error) {
	request := span{name: name, size: min(max(limit, 0), storage.MaxFile)}
	if err := c.ask(ctx, opGet, request.fields, request.size+16, opaque(&data)); err != nil {
		return nil, err
	}
	if int64(len(data)) > request.size {
		return nil, wire.Violation("a file is longer than was asked for")
	}
	return data, nil
}

// ReadAt implements storage.Backend.
func (c *Client) ReadAt(ctx context.Context, name string, p []byte, off int64) error {
	if off < 0 {
		return fs.ErrInvalid
	}
	for part := range slices.Chunk(p, maxRead) {
		var data []byte
		request := span{name: name, offset: off, size: int64(len(part))}
		if err := c.ask(ctx, opRead, request.fields, request.size+16, opaque(&data)); err != nil {
			return err
		}
		if len(data) != len(part) {
			return wire.Violation("a range has the wrong length")
		}
		off += int64(copy(part, data))
	}
	return nil
}

// List implements storage.Backend. Times are in whole seconds.
func (c *Client) List(ctx context.Context, dir string) ([]storage.Info, error) {
	c.mu.Lock()
	known := c.listings[dir]
	c.mu.Unlock()
	request := listRequest{dir: dir, known: len(known), digest: digestOf(known)}
	var reply listing
	if err := c.ask(ctx, opList, request.fields, 64*maxListing, reply.fields); err != nil {
		return nil, err
	}
	files := reply.files
	if reply.continues {
		files = slices.Concat(known, files)
	}
	if len(files) > maxListing || !slices.IsSortedFunc(files, func(a, b storage.Info) int { return strings.Compare(a.Name, b.Name) }) {
		return nil, wire.Violation("a listing is too long or out of order")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.listings[dir] = files
	return slices.Clone(files), nil
}

// Put implements storage.Backend. The centre takes it only under the lock.
func (c *Client) Put(ctx context.Context, name string, data []byte) error {
	request := span{name: name, size: int64(len(data))}
	return c.Run(ctx, opPut, request.fields, func(s *wire.Stream) error {
		c.uploading.Lock()
		defer c.uploading.Unlock()
		return s.Send(ctx, opaque(&data))
	})
}

// Delete implements storage.Backend. The centre takes it only under the lock.
func (c *Client) Delete(ctx context.Context, name string) error {
	return c.call(ctx, opDelete, text(&name), 0, nil)
}

// Lock implements storage.Backend. The lock is a call that stays open, so it dies with the link.
func (c *Client) Lock(ctx context.Context, holder string) (unlock func(), err error) {
	l, err := c.connected(ctx)
	if err != nil {
		return nil, err
	}
	s, err := l.Open(ctx, opLock, text(&holder))
	if err != nil {
		return nil, l.explain(err)
	}
	if err := s.Receive(ctx, 0, nil); err != nil {
		s.Close()
		return nil, l.explain(err)
	}
	c.links.Pin(true)
	return sync.OnceFunc(func() {
		// Waiting lets the next writer in at once. A failure has freed the lock too.
		if s.Send(ctx, nil) == nil {
			_ = s.Wait(ctx)
		}
		s.Close()
		c.links.Pin(false)
	}), nil
}
