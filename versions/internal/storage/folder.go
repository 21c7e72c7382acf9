package storage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// Folder is a store in a folder: a [Backend]. It keeps no file
// open between calls, so it pins neither a deleted pack nor the drive.
type Folder struct {
	fs   FS
	path string // as the caller gave it
	root string // cleaned

	lease   atomic.Pointer[Lease] // set while the lock is held
	written atomic.Int64

	mu      sync.Mutex
	durable map[string]bool // folders known to survive a power cut; "" is the top
}

// NewFolder returns the store at path. Nothing is created before the first Put or Lock.
func NewFolder(path string) *Folder { return NewFolderOn(osFS{}, path) }

// NewFolderOn is [NewFolder] on another file system.
func NewFolderOn(fsys FS, path string) *Folder {
	return &Folder{fs: fsys, path: path, root: filepath.Clean(path), durable: map[string]bool{}}
}

// Path returns the store's folder, or "" if it is not on the real file system.
func (f *Folder) Path() string {
	if _, real := f.fs.(osFS); !real {
		return ""
	}
	return f.path
}

// Properties implements [Backend].
func (f *Folder) Properties() Properties {
	return Properties{Local: true, Folder: f.Path(), Direct: f, PollInterval: time.Second}
}

// Close implements [Backend].
func (f *Folder) Close() error { return nil }

// Get implements [Backend].
func (f *Folder) Get(ctx context.Context, name string, limit int64) ([]byte, error) {
	r, err := f.open(ctx, name)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	size, err := r.Size()
	if err != nil {
		return nil, f.fail("read", name, err)
	}
	if size > min(limit, MaxFile) {
		return nil, f.fail("read", name, ErrTooLarge)
	}
	data := make([]byte, size)
	if err := fill(r, data, 0); err != nil {
		return nil, f.fail("read", name, err)
	}
	return data, nil
}

// ReadAt implements [Backend].
func (f *Folder) ReadAt(ctx context.Context, name string, p []byte, off int64) error {
	if off < 0 {
		return f.fail("read", name, fs.ErrInvalid)
	}
	r, err := f.open(ctx, name)
	if err != nil {
		return err
	}
	defer r.Close()
	return f.fail("read", name, fill(r, p, off))
}

// Open opens a file and returns its size. The file stays readable if it is then deleted.
func (f *Folder) Open(ctx context.Context, name string) (Reader, int64, error) {
	r, err := f.open(ctx, name)
	if err != nil {
		return nil, 0, err
	}
	size, err := r.Size()
	if err != nil {
		r.Close()
		return nil, 0, f.fail("read", name, err)
	}
	return namedReader{r, f, name}, size, nil
}

// namedReader adds a file's path to its errors.
type namedReader struct {
	Reader
	folder *Folder
	name   string
}

func (r namedReader) ReadAt(p []byte, off int64) (int, error) {
	n, err := r.Reader.ReadAt(p, off)
	if errors.Is(err, io.EOF) {
		return n, err
	}
	return n, r.folder.fail("read", r.name, err)
}

func fill(r io.ReaderAt, p []byte, off int64) error {
	n, err := r.ReadAt(p, off)
	switch {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF):
		return io.ErrUnexpectedEOF
	}
	return err
}

// List implements [Backend].
func (f *Folder) List(ctx context.Context, dir string) ([]Info, error) {
	if err := CheckDir(dir); err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	infos, err := f.list(dir)
	if err != nil {
		return nil, f.fail("list", dir, err)
	}
	return Listing(dir, infos), nil
}

func (f *Folder) list(dir string) ([]Info, error) {
	d, err := f.openDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer d.Close()
	return d.List()
}

func (f *Folder) open(ctx context.Context, name string) (Reader, error) {
	if err := begin(ctx, name); err != nil {
		return nil, err
	}
	dir, base := split(name)
	d, err := f.openDir(dir)
	if err != nil {
		return nil, f.fail("read", name, err)
	}
	defer d.Close()
	r, err := d.Open(base)
	return r, f.fail("read", name, err)
}

// openDir opens a folder of the store. The store itself may be reached through
// a symlink; nothing inside it may.
func (f *Folder) openDir(dir string) (Dir, error) {
	if dir == "" {
		return f.fs.OpenDir(f.root, true)
	}
	return f.fs.OpenDir(f.root+"/"+dir, false)
}

func begin(ctx context.Context, name string) error {
	if err := CheckName(name); err != nil {
		return err
	}
	return ctx.Err()
}

// fail adds the path to err, which may be nil.
func (f *Folder) fail(op, name string, err error) error {
	if err == nil {
		return nil
	}
	path := filepath.Join(f.root, name)
	switch {
	case errors.Is(err, ErrLocked):
		return err
	case errors.Is(err, errNoMoreNames):
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("the disk that holds %s is full; free some space or prune the store: %w", path, err)
	case errors.Is(err, syscall.EDQUOT):
		return fmt.Errorf("the disk that holds %s is full (%w); raise the quota or prune the store: %w", path, err, syscall.ENOSPC)
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}
