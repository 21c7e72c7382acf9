// Package storage is the one way to the files of a store: a folder, a folder
// behind ssh, or an S3 bucket. It knows names and bytes, and nothing of what
// they mean.
//
// Names are slash-separated and at most two deep: "config", "packs/4f…".
// An absent file gives an error that matches [io/fs.ErrNotExist], and a full
// disk one that matches [syscall.ENOSPC].
package storage

import (
	"context"
	"errors"
	"time"
)

// MaxFile is the size of the largest file that a store holds.
const MaxFile = 2 << 30

// Info describes one file or folder of a store.
type Info struct {
	Name    string // without its folder
	Size    int64
	ModTime time.Time
}

// Backend holds the files of one store. Its methods may be called concurrently.
// Every Backend is also a [Locker] or a [Swapper].
type Backend interface {
	// Put makes name hold data, whole or not at all, and durably. It creates the
	// folders that it needs, the store's own included. It does not keep data.
	Put(ctx context.Context, name string, data []byte) error
	// Get returns a whole file. One longer than limit gives ErrTooLarge.
	Get(ctx context.Context, name string, limit int64) ([]byte, error)
	// ReadAt fills p from offset off. A file that ends sooner gives io.ErrUnexpectedEOF.
	ReadAt(ctx context.Context, name string, p []byte, off int64) error
	// List returns what dir holds, sorted by name; "" is the store's top. An absent
	// folder is empty. The lock and the temporary files of Put are left out.
	List(ctx context.Context, dir string) ([]Info, error)
	// Delete removes a file. An absent file is no error.
	Delete(ctx context.Context, name string) error
	Close() error
}

// Locker is a Backend whose writers exclude each other with a lock that dies
// with its process or connection.
type Locker interface {
	// Lock takes the store for writing without waiting, and clears the temporary
	// files of dead writers. If it is taken the error is a *LockedError. Lock
	// works on a full disk.
	Lock(ctx context.Context, holder string) (unlock func(), err error)
}

// Swapper is a Backend without locks, whose writers race to replace one head object.
type Swapper interface {
	// Head returns the head object and its version, or nil and "" if there is none.
	Head(ctx context.Context) (data []byte, version string, err error)
	// SwapHead replaces the head if it still has that version ("" for none), and
	// returns the new one. Otherwise it gives ErrConflict. After a lost reply
	// ErrConflict may hide a success that another writer has built on since.
	SwapHead(ctx context.Context, version string, data []byte) (string, error)
	// CheckWritable fails if the server does not honour conditional writes.
	CheckWritable(ctx context.Context) error
}

// LockedError says who holds a store.
type LockedError struct{ Holder string }

func (e *LockedError) Error() string {
	return "the store is in use by " + e.Holder + "; try again when it has finished"
}

// Is makes the error match ErrLocked.
func (e *LockedError) Is(target error) bool { return target == ErrLocked }

var (
	// ErrLocked is matched by a *LockedError.
	ErrLocked = errors.New("the store is in use")
	// ErrConflict means that another writer committed first.
	ErrConflict = errors.New("another writer changed the store first")
	// ErrTooLarge means that a file is longer than its kind can be.
	ErrTooLarge = errors.New("file is too large")
	// ErrAppendOnly means that the other side refuses to delete or overwrite.
	ErrAppendOnly = errors.New("the centre is append-only; use a key without --append-only, or run this on the centre")
)
