package storage

import (
	"context"
	"io"
)

// FS is what a [Folder] needs of a file system. Tests supply one that fails
// and loses power; see package simfs.
type FS interface {
	// OpenDir opens a folder. Its last name may be a symlink only if follow is set.
	OpenDir(path string, follow bool) (Dir, error)
}

// Dir is an open folder. Its methods take single names and follow no symlink.
type Dir interface {
	// Open opens a file for reading, without ever waiting for a writer.
	Open(name string) (Reader, error)
	// Create makes a file that does not exist yet. It belongs to the folder's owner.
	Create(name string) (Writer, error)
	// Mkdir makes a folder, which belongs to this folder's owner if inherit is set.
	Mkdir(name string, inherit bool) error
	Rename(from, to string) error
	Remove(name string) error
	List() ([]Info, error)
	// Crowded reports whether the folder is known to hold thousands of names, without listing it.
	Crowded() bool
	// Sync makes the folder's entries durable.
	Sync() error
	// Lock locks the store that lies in this folder, or gives a *LockedError. The lock
	// lasts until unlock is called, which must be before Close. The lease may be nil.
	Lock(ctx context.Context, holder string) (lease *Lease, unlock func(), err error)
	Close() error
}

// Reader is a file open for reading.
type Reader interface {
	io.ReaderAt
	io.Closer
	// Size fails for anything but a regular file.
	Size() (int64, error)
}

// Writer is a new file open for writing.
type Writer interface {
	io.WriteCloser
	Sync() error
}
