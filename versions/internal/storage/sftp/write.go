package sftp

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// parentOf works for relative paths that lead upwards too.
func parentOf(name string) string { return path.Join(name, "..") }

// change runs requests that alter the file name, and waits for their end.
func (f *Folder) change(ctx context.Context, op, name string, requests func(*conn) error) error {
	if err := storage.CheckName(name); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	c, err := f.conns.Get(ctx)
	if err != nil {
		return err
	}
	defer c.hurryAfter(ctx)()
	return f.fail(op, name, requests(c))
}

// Put implements [storage.Backend].
func (f *Folder) Put(ctx context.Context, name string, data []byte) error {
	return f.change(ctx, "write", name, func(c *conn) error {
		if int64(len(data)) > storage.MaxFile {
			return storage.ErrTooLarge
		}
		dir, _ := path.Split(name)
		if err := f.prepare(c, strings.TrimSuffix(dir, "/")); err != nil {
			return err
		}
		temp := f.path(dir + storage.TempPrefix + rand.Text())
		err := f.upload(ctx, c, temp, data)
		if err == nil {
			err = f.lease.Load().Explain(c.rename(temp, f.path(name)))
		}
		if err != nil {
			_ = c.remove(temp) // failing that, the next Lock clears it
			return err
		}
		return c.syncFolder(f.path(dir))
	})
}

// upload writes a new file durably, and checks the lease once the file exists.
func (f *Folder) upload(ctx context.Context, c *conn, temp string, data []byte) error {
	file, err := c.create(temp, syscall.O_WRONLY|syscall.O_EXCL)
	if err != nil {
		return err
	}
	var group errgroup.Group
	group.Go(f.lease.Load().Check)
	group.Go(func() error {
		file.makePrivate()
		return nil
	})
	group.Go(func() error {
		f.uploading.Lock()
		err := inPieces(ctx, data, 0, file.WriteAt)
		f.uploading.Unlock()
		if err != nil {
			return err
		}
		return file.sync()
	})
	if err := group.Wait(); err != nil {
		_ = file.close()
		return err
	}
	return file.close()
}

// rename replaces to, in one step where the server can.
func (c *conn) rename(from, to string) error {
	if _, offered := c.HasExtension("posix-rename@openssh.com"); offered {
		return c.explainCreate(to, c.call(func() error { return c.PosixRename(from, to) }))
	}
	rename := func() error { return c.Rename(from, to) }
	err := c.call(rename)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// The plain request refuses to replace. A stop between these two loses the old file,
	// so it is set aside under a name that nothing clears.
	aside := to + ".replaced"
	_ = c.remove(aside)
	if c.call(func() error { return c.Rename(to, aside) }) != nil {
		return c.explainCreate(to, err)
	}
	if err := c.call(rename); err != nil {
		_ = c.call(func() error { return c.Rename(aside, to) })
		return err
	}
	return c.remove(aside)
}

func (c *conn) remove(path string) error {
	if err := c.call(func() error { return c.Remove(path) }); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// syncFolder makes a folder's entries durable. OpenSSH lets a folder be opened like
// a file for that; other servers refuse, and then there is no way.
func (c *conn) syncFolder(dir string) error {
	if _, offered := c.HasExtension("fsync@openssh.com"); !offered {
		return nil
	}
	folder, err := c.open(dir, syscall.O_RDONLY)
	if err == nil {
		defer folder.abandon()
		err = folder.sync()
	}
	// A filesystem that cannot sync folders gives another answer than one whose sync has failed.
	if errors.As(err, new(*linkError)) || errors.Is(err, errNoRoom) {
		return err
	}
	return nil
}

// prepare sees to it that a folder of the store exists and survives a power cut. The
// top is made only if it was never seen: otherwise its drive has gone, and a new store
// must not appear on the disk beneath.
func (f *Folder) prepare(c *conn, dir string) error {
	if _, done := f.durable.Load(dir); done {
		return nil
	}
	if dir != "" {
		if err := f.prepare(c, ""); err != nil {
			return err
		}
	}
	if dir != "" || !f.found.Load() {
		if err := c.mkdir(f.path(dir)); err != nil {
			return err
		}
	}
	// Whoever made the folder may have died before this step. The parent of the top may not be ours.
	if err := c.syncFolder(parentOf(f.path(dir))); err != nil && dir != "" {
		return err
	}
	f.durable.Store(dir, true)
	return nil
}

func (c *conn) mkdir(dir string) error {
	err := c.call(func() error { return c.Mkdir(dir) })
	if err == nil {
		_ = c.call(func() error { return c.Chmod(dir, 0o700) }) // its filesystem may have no modes
		return nil
	}
	var info fs.FileInfo
	switch {
	case c.call(func() (err error) { info, err = c.Stat(dir); return err }) == nil:
		if !info.IsDir() {
			return fmt.Errorf("%s is a file there; give a folder", dir)
		}
		return nil
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("the folder %s does not exist there; mount its drive, or make that folder first", parentOf(dir))
	}
	return c.explainCreate(dir, err)
}

// Delete implements [storage.Backend].
func (f *Folder) Delete(ctx context.Context, name string) error {
	return f.change(ctx, "delete", name, func(c *conn) error {
		// Log entries go by the hundred, and only once a committed one has replaced them.
		if strings.HasPrefix(name, "log/") {
			return c.remove(f.path(name))
		}
		return f.lease.Load().Fence(func() error { return c.remove(f.path(name)) })
	})
}
