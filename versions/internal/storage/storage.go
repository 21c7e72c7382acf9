// Package storage is the one way to the files of a store: a folder, a folder
// behind ssh or sftp, or an S3 bucket. It knows names and bytes, and nothing of what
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
type Backend interface {
	// Properties says how this backend differs from others.
	Properties() Properties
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
	// Lock readies the store for writing, and must come before Put and Delete. Unless
	// the backend has a Swapper, it also keeps other writers out and clears the
	// temporary files of dead ones. If another writer holds the store the error is
	// a *LockedError. Lock works on a full disk.
	Lock(ctx context.Context, holder string) (unlock func(), err error)
	Close() error
}

// Properties holds all that the layers above may know about a kind of backend.
// They never ask for its type.
type Properties struct {
	// Local means that the files are on this machine, so that reading them again is cheap.
	Local bool
	// Folder is the store's path if ordinary system calls reach its files, and otherwise "".
	Folder string
	// Direct is set if the store is Local. It can keep a file open, and write one from a stream.
	Direct *Folder
	// AppendOnly means that the other side refuses to delete or overwrite.
	AppendOnly bool
	// Unbounded means that there is no disk to fill, so no room is reserved for prune.
	Unbounded bool
	// KeepsParity means that the other side writes and deletes each pack's parity by itself.
	KeepsParity bool
	// PollInterval is how long a reader should wait between looks for new points.
	PollInterval time.Duration
	// Stamp, if set, is much cheaper than listing the log, and returns a text that stays
	// the same only while nothing is committed. It returns "" if it cannot tell.
	Stamp func(context.Context) (string, error)
	// HangUp, if set, ends a connection that costs something to keep. The next call makes a new one.
	HangUp func()
	// Swapper is set if Lock does not keep other writers out. They then commit through it.
	Swapper Swapper
}

// BallotDir is the folder through which writers agree on a commit where SwapHead does
// not work. Like the head object, it is left out of a listing of the store's top.
const BallotDir = "ballots"

// Swapper orders the writers of a store that has no lock: they race to replace one head object.
type Swapper interface {
	// Head returns the head object and its version, or nil and "" if there is none.
	Head(ctx context.Context) (data []byte, version string, err error)
	// SwapHead replaces the head if it still has that version ("" for none), and
	// returns the new one. Otherwise it gives ErrConflict. After a lost reply
	// ErrConflict may hide a success that another writer has built on since.
	// A server that cannot do this gives ErrUnconditional, and nothing is written.
	SwapHead(ctx context.Context, version string, data []byte) (string, error)
	// SetHead replaces the head whatever it holds. It is for such a server only.
	SetHead(ctx context.Context, data []byte) error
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
	// ErrUnconditional means that the writers must agree on each commit by other means.
	ErrUnconditional = errors.New("this server does not honour conditional writes (If-Match and If-None-Match)")
	// ErrTooLarge means that a file is longer than its kind can be.
	ErrTooLarge = errors.New("file is too large")
	// ErrAppendOnly means that the other side refuses to delete or overwrite.
	ErrAppendOnly = errors.New("the centre is append-only; use a key without --append-only, or run this on the centre")
)
