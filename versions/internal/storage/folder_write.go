package storage

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
)

// Put implements [Backend]. After an error, name holds the old data or the new.
func (f *Folder) Put(ctx context.Context, name string, data []byte) error {
	if int64(len(data)) > MaxFile {
		return f.fail("write", name, ErrTooLarge)
	}
	return f.PutFrom(ctx, name, bytes.NewReader(data))
}

// PutFrom is Put for data that is not in memory.
func (f *Folder) PutFrom(ctx context.Context, name string, data io.Reader) error {
	if err := begin(ctx, name); err != nil {
		return err
	}
	dir, base := split(name)
	d, err := f.prepare(dir)
	if err != nil {
		return f.fail("write", name, err)
	}
	defer d.Close()
	return f.fail("write", name, f.writeDurably(d, base, data))
}

// Past cachedWrites bytes, what a process writes is dropped from the page cache once it is on
// the disk. It would push the user's own files out, and reusing the pages is quicker too.
const cachedWrites = 256 << 20

// writeDurably is the one way in which bytes reach a store's folder.
func (f *Folder) writeDurably(d Dir, name string, data io.Reader) error {
	temp := TempPrefix + rand.Text()
	w, err := d.Create(temp)
	if err != nil {
		return err
	}
	size, err := io.Copy(w, data)
	if err == nil {
		err = w.Sync()
	}
	if file, real := w.(osFile); real && f.written.Add(size) > cachedWrites {
		file.uncache()
	}
	if closeErr := w.Close(); err == nil {
		err = closeErr
	}
	if err == nil {
		err = f.lease.Load().Fence(func() error { return d.Rename(temp, name) })
	}
	if err != nil {
		_ = d.Remove(temp) // failing that, the next Lock clears it
		return err
	}
	return d.Sync()
}

// prepare opens a folder of the store for writing, and sees to it that the
// folder survives a power cut. The top is made only once: if it vanishes later
// the drive has gone, and a new store must not appear on the disk beneath.
func (f *Folder) prepare(dir string) (Dir, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.durable[""] {
		if err := f.makeAll(f.root); err != nil {
			return nil, err
		}
		f.durable[""] = true
	}
	if f.durable[dir] {
		if d, err := f.openDir(dir); dir == "" || !errors.Is(err, fs.ErrNotExist) {
			return d, err
		}
		delete(f.durable, dir)
	}
	if err := f.mkdir(f.root, dir, true); err != nil {
		return nil, err
	}
	f.durable[dir] = true
	return f.openDir(dir)
}

// makeAll makes path and the folders above it.
func (f *Folder) makeAll(path string) error {
	parent := filepath.Dir(path)
	d, err := f.fs.OpenDir(path, true)
	if errors.Is(err, fs.ErrNotExist) && parent != path {
		if err := f.makeAll(parent); err != nil {
			return err
		}
		return f.mkdir(parent, filepath.Base(path), false)
	} else if err != nil {
		return err
	}
	d.Close()
	// A writer may have died between making this folder and syncing its parent.
	// A parent that is unreadable or read-only is not one that it wrote to.
	if d, err = f.fs.OpenDir(parent, true); err == nil {
		err = d.Sync()
		d.Close()
	}
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) {
		return nil
	}
	return err
}

// mkdir syncs the parent even if the folder exists, for whoever made it may not have.
func (f *Folder) mkdir(parent, name string, inherit bool) error {
	d, err := f.fs.OpenDir(parent, true)
	if err != nil {
		return err
	}
	defer d.Close()
	if err := d.Mkdir(name, inherit); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return d.Sync()
}

// Delete implements [Backend]. A power cut may bring the file back.
func (f *Folder) Delete(ctx context.Context, name string) error {
	if err := begin(ctx, name); err != nil {
		return err
	}
	dir, base := split(name)
	d, err := f.openDir(dir)
	if err == nil {
		err = f.lease.Load().Fence(func() error { return d.Remove(base) })
		d.Close()
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return f.fail("delete", name, err)
}

// Lock implements [Backend]. Calling unlock again does nothing.
func (f *Folder) Lock(ctx context.Context, holder string) (unlock func(), err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	top, err := f.prepare("")
	if err != nil {
		return nil, f.fail("create", "", err)
	}
	lease, release, err := top.Lock(ctx, holder)
	if err != nil {
		top.Close()
		return nil, f.fail("lock", LockName, err)
	}
	f.lease.Store(lease)
	unlock = sync.OnceFunc(func() {
		f.lease.Store(nil)
		release()
		top.Close()
	})
	for _, dir := range Folders() {
		if err := f.takeOver(dir, lease != nil && lease.inOrder && !IsThorough(ctx)); err != nil {
			unlock()
			return nil, f.fail("sync", dir, err)
		}
	}
	return unlock, nil
}

type thoroughKey struct{}

// Thorough returns a context in which Lock searches every folder for temporary
// files, however large it is and however the last writer ended.
func Thorough(ctx context.Context) context.Context {
	return context.WithValue(ctx, thoroughKey{}, true)
}

// IsThorough reports whether a context comes from [Thorough].
func IsThorough(ctx context.Context) bool { return ctx.Value(thoroughKey{}) != nil }

// takeOver makes a folder safe to build on: a writer may have died between naming
// a file and syncing that name. It also clears the temporary files, which stops
// a writer whose [Lease] has been taken. One that stays must not stop a backup.
// If the last writer ended in order, a large store's packs are not searched for them.
func (f *Folder) takeOver(dir string, inOrder bool) error {
	d, err := f.openDir(dir)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil
	} else if err != nil {
		return err
	}
	defer d.Close()
	var infos []Info
	if !inOrder || !d.Crowded() {
		infos, _ = d.List()
	}
	for _, info := range infos {
		if strings.HasPrefix(info.Name, TempPrefix) {
			_ = d.Remove(info.Name)
		}
	}
	if err := d.Sync(); !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, syscall.EDQUOT) {
		return err
	}
	return nil // a full disk must still let prune in
}
