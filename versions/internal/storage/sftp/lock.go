package sftp

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"path"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Lock implements [storage.Backend]. Where the last writer has left its lease, it
// waits to see whether that one is still alive.
func (f *Folder) Lock(ctx context.Context, holder string) (unlock func(), err error) {
	c, err := f.conns.Get(ctx)
	if err != nil {
		return nil, err
	}
	defer c.hurryAfter(ctx)()
	if err := f.prepare(c, ""); err != nil {
		return nil, f.fail("create", "", err)
	}
	lease, closeFile, interrupted, err := f.takeLease(ctx, c, holder)
	if err != nil {
		return nil, f.fail("lock", storage.LockName, err)
	}
	f.lease.Store(lease)
	f.conns.Pin(true)
	c.setSilence(writerSilence)
	unlock = sync.OnceFunc(func() {
		defer c.hurryAfter(ctx)()
		f.lease.Store(nil)
		c.setSilence(readerSilence)
		lease.Release()
		closeFile()
		f.conns.Pin(false)
	})
	interrupted = interrupted || storage.IsThorough(ctx)
	var group errgroup.Group
	for _, dir := range storage.Folders() {
		// The lease needs only the first two cleared. The others can be long, and a writer that ended well left them clean.
		if dir == "" || dir == "log" || interrupted {
			group.Go(func() error { return f.fail("clear", dir, c.takeOver(ctx, f.path(dir), interrupted)) })
		}
	}
	if err := group.Wait(); err != nil {
		unlock()
		return nil, err
	}
	return unlock, nil
}

func (f *Folder) takeLease(ctx context.Context, c *conn, holder string) (lease *storage.Lease, closeFile func(), interrupted bool, err error) {
	lock := lockFile{path: f.path(storage.LockName)}
	if lock.file, err = c.create(lock.path, syscall.O_WRONLY); errors.Is(err, errNoRoom) {
		return nil, func() {}, true, nil // a full disk must still let prune in
	} else if err != nil {
		return nil, nil, false, err
	}
	info, err := lock.stat()
	if err == nil {
		if info.Mode().Perm() != 0o600 && info.Size() == 0 {
			lock.makePrivate()
		}
		lease, interrupted, err = storage.TakeRemoteLease(ctx, lock, info.ModTime(), holder)
	}
	if err != nil {
		lock.abandon()
	}
	return lease, lock.abandon, interrupted, err
}

// lockFile is read by its name, so that a writer notices if someone has deleted
// the file, and another writer has made it anew.
type lockFile struct {
	*file
	path string
}

func (l lockFile) ReadAt(p []byte, off int64) (int, error) {
	file, err := l.c.open(l.path, syscall.O_RDONLY)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, io.EOF
	} else if err != nil {
		return 0, err
	}
	defer file.abandon()
	return file.ReadAt(p, off)
}

// takeOver deletes a folder's temporary files, which stops a writer that has lost the
// lease. One that was interrupted may also have named a file without syncing that name.
func (c *conn) takeOver(ctx context.Context, dir string, interrupted bool) error {
	infos, err := c.list(ctx, dir)
	if err != nil {
		return err
	}
	for _, info := range infos {
		if strings.HasPrefix(info.Name, storage.TempPrefix) {
			if err := c.remove(path.Join(dir, info.Name)); err != nil {
				return err
			}
		}
	}
	if interrupted && len(infos) > 0 {
		if err := c.syncFolder(dir); !errors.Is(err, errNoRoom) {
			return err
		}
	}
	return nil
}
