// Package sftp keeps a store in a folder on a server that offers only sftp.
//
//	f, err := sftp.Dial(ctx, address, 0)
//
// The folder is an ordinary store. Files reach it as they do locally: written under
// a temporary name, synced and renamed. In place of a flock, a writer holds a
// [storage.Lease].
package sftp

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/pkg/sftp"

	"github.com/yesterfs/yesterfs/versions/internal/ssh"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Folder is a store behind sftp: a storage.Backend. It reconnects when its link
// has ended, but never while it is locked.
type Folder struct {
	dialer ssh.Dialer
	conns  *ssh.Redialer[*conn]
	root   string // as the server is given it
	pace   storage.Pacer

	lease     atomic.Pointer[storage.Lease] // set while the lock is held
	uploading sync.Mutex                    // files go up one by one, so that a cut spoils only one
	logTime   atomic.Pointer[sighting]
	found     atomic.Bool // the folder has been seen to exist
	durable   sync.Map    // the names of the folders known to survive a power cut
}

// Dial connects to a store, which need not exist. It sends at most uploadLimit
// bytes a second, unless that is 0.
func Dial(ctx context.Context, address ssh.Address, uploadLimit int64) (f *Folder, err error) {
	f = &Folder{dialer: ssh.Dialer{Address: address}, root: address.Path, pace: storage.NewPacer(uploadLimit)}
	if rest, home := strings.CutPrefix(address.Path, "~"); home { // a session starts in the home
		f.root = "." + rest
	}
	if f.conns, err = ssh.Connect(ctx, f.dial); err != nil {
		return nil, err
	}
	return f, nil
}

// Properties implements [storage.Backend].
func (f *Folder) Properties() storage.Properties {
	return storage.Properties{PollInterval: time.Second, Stamp: f.stamp}
}

// sighting is a folder's mtime, and when it was first seen here.
type sighting struct{ mtime, at time.Time }

// stamp goes by the mtime of the log's folder. That is in whole seconds, or two on
// FAT, so it counts only once it has stood for longer. The stamp changes each minute
// too, for servers whose folders have no true times.
func (f *Folder) stamp(ctx context.Context) (string, error) {
	infos, err := ask(ctx, f, func(c *conn) ([]storage.Info, error) {
		var info fs.FileInfo
		if err := c.call(func() (err error) { info, err = c.Stat(f.path("log")); return err }); err != nil {
			return nil, err
		}
		return []storage.Info{{ModTime: info.ModTime()}}, nil
	})
	if isAnswer(err) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	last := f.logTime.Load()
	if last == nil || !last.mtime.Equal(infos[0].ModTime) {
		last = &sighting{infos[0].ModTime, time.Now()}
		f.logTime.Store(last)
	}
	if age := time.Since(last.at); age > 3*time.Second {
		return fmt.Sprint(last.mtime.Unix(), age.Truncate(time.Minute)), nil
	}
	return "", nil
}

// Close implements [storage.Backend].
func (f *Folder) Close() error {
	f.conns.Close()
	return nil
}

func (f *Folder) path(name string) string { return path.Join(f.root, name) }

// ask runs requests that change nothing, and so can be tried again on a new link.
// It returns as soon as ctx ends, so they must not touch the caller's memory.
func ask[T []byte | []storage.Info](ctx context.Context, f *Folder, requests func(*conn) (T, error)) (T, error) {
	type answer struct {
		value T
		err   error
	}
	for attempt := 1; ctx.Err() == nil; attempt++ {
		c, err := f.conns.Get(ctx)
		if err != nil {
			return nil, err
		}
		answered := make(chan answer, 1)
		go func() {
			value, err := requests(c)
			answered <- answer{value, err}
		}()
		select {
		case a := <-answered:
			if attempt == 2 || !errors.As(a.err, new(*linkError)) {
				return a.value, a.err
			}
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}

// Get implements [storage.Backend].
func (f *Folder) Get(ctx context.Context, name string, limit int64) ([]byte, error) {
	return f.read(ctx, name, func(file *file) (data []byte, err error) {
		info, err := file.stat()
		if err != nil {
			return nil, err
		}
		if info.Size() < 0 || info.Size() > min(limit, storage.MaxFile) {
			return nil, storage.ErrTooLarge
		}
		// The stated size is trusted with an allocation only up to that of a pack at a time.
		for at := 0; at < int(info.Size()) && err == nil; at = len(data) {
			data = append(data, make([]byte, min(int(info.Size())-at, max(at, 32<<20)))...)
			err = file.fill(ctx, data[at:], int64(at))
		}
		return data, err
	})
}

// ReadAt implements [storage.Backend].
func (f *Folder) ReadAt(ctx context.Context, name string, p []byte, off int64) error {
	if off < 0 {
		return f.fail("read", name, fs.ErrInvalid)
	}
	data, err := f.read(ctx, name, func(file *file) ([]byte, error) {
		data := make([]byte, len(p))
		return data, file.fill(ctx, data, off)
	})
	copy(p, data)
	return err
}

func (f *Folder) read(ctx context.Context, name string, use func(*file) ([]byte, error)) ([]byte, error) {
	if err := storage.CheckName(name); err != nil {
		return nil, err
	}
	data, err := ask(ctx, f, func(c *conn) ([]byte, error) {
		file, err := c.open(f.path(name), syscall.O_RDONLY)
		if err != nil {
			return nil, err
		}
		defer file.abandon()
		f.found.Store(true)
		return use(file)
	})
	if err != nil {
		return nil, f.fail("read", name, err)
	}
	return data, nil
}

// List implements [storage.Backend]. Times are in whole seconds.
func (f *Folder) List(ctx context.Context, dir string) ([]storage.Info, error) {
	if err := storage.CheckDir(dir); err != nil {
		return nil, err
	}
	infos, err := ask(ctx, f, func(c *conn) ([]storage.Info, error) { return c.list(ctx, f.path(dir)) })
	return storage.Listing(dir, infos), f.fail("list", dir, err)
}

// list returns all that a folder holds. An absent one is empty.
func (c *conn) list(ctx context.Context, dir string) ([]storage.Info, error) {
	var entries []fs.FileInfo
	err := c.call(func() (err error) {
		if entries, err = c.ReadDirContext(ctx, dir); ctx.Err() != nil || errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
	if err = errors.Join(err, ctx.Err()); err != nil {
		return nil, err
	}
	infos := make([]storage.Info, len(entries))
	for i, e := range entries {
		infos[i] = storage.Info{Name: e.Name(), Size: e.Size(), ModTime: e.ModTime()}
	}
	return infos, nil
}

// fail adds the file's location to err, which may be nil.
func (f *Folder) fail(op, name string, err error) error {
	if err == nil || errors.As(err, new(*linkError)) || errors.Is(err, storage.ErrLocked) {
		return err
	}
	if errors.As(err, new(*sftp.StatusError)) {
		err = fmt.Errorf("the server says %s", storage.Printable(err.Error(), 200))
	}
	return &fs.PathError{Op: op, Path: strings.TrimSuffix(f.dialer.String()+"/"+name, "/"), Err: err}
}
