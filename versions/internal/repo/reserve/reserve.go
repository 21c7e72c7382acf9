// Package reserve keeps a file of random bytes in a store. Prune deletes it on a
// full disk, to have room for the log entry that frees more.
package reserve

import (
	"context"
	"errors"
	"slices"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

const (
	// Name is the reserve file.
	Name = "spare"
	// Large is room to rewrite any one pack. A store keeps that much once it costs about 1%.
	Large = 12 << 20
	small = 48 << 10
)

func sizeFor(storedBytes int64) int64 {
	if storedBytes >= 1<<30 {
		return Large
	}
	return small
}

// Put writes the reserve for a store whose packs take so many bytes.
func Put(ctx context.Context, backend storage.Backend, storedBytes int64) error {
	if backend.Properties().Unbounded {
		return nil
	}
	err := backend.Put(ctx, Name, seal.Random(int(sizeFor(storedBytes))))
	if errors.Is(err, storage.ErrAppendOnly) {
		return nil
	}
	return err
}

// Fit is Put, unless the reserve has the right size or there is no room.
func Fit(ctx context.Context, backend storage.Backend, storedBytes int64) error {
	if kind := backend.Properties(); kind.Unbounded || kind.AppendOnly {
		return nil
	}
	files, err := backend.List(ctx, "")
	if err != nil || slices.ContainsFunc(files, func(f storage.Info) bool { return f.Name == Name && f.Size == sizeFor(storedBytes) }) {
		return err
	}
	if err := Put(ctx, backend, storedBytes); !fault.DiskFull(err) {
		return err
	}
	return nil
}
