// Package fault holds the one class of error that means damage to a store.
package fault

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"syscall"

	"github.com/yesterfs/yesterfs/delta"
	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// ErrDamaged is matched by every error that reports damage.
var ErrDamaged = errors.New("the store is damaged")

// Damaged returns an error that says what is damaged.
func Damaged(what string) error { return fmt.Errorf("%w: %s", ErrDamaged, what) }

// Is reports whether err means damage.
func Is(err error) bool { return errors.Is(err, ErrDamaged) }

// Classify judges an error from reading something that the store should hold. If
// it is missing, short, malformed or on a bad sector, that is damage. Anything
// else, such as a dropped link, is returned as it is.
func Classify(err error) error {
	if err == nil || Is(err) {
		return err
	}
	for _, damage := range []error{
		fs.ErrNotExist, io.ErrUnexpectedEOF, syscall.EIO, storage.ErrTooLarge, index.ErrCorrupt, delta.ErrCorrupt,
	} {
		if errors.Is(err, damage) {
			return fmt.Errorf("%w: %w", ErrDamaged, err)
		}
	}
	return err
}

// DiskFull reports whether err means that there is no room to write.
func DiskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// OfIndex makes an error that reports a malformed record match ErrDamaged too.
func OfIndex(err error) error {
	if errors.Is(err, index.ErrCorrupt) {
		return Classify(err)
	}
	return err
}

// Ignore returns nil for damage, and any other error as it is.
func Ignore(err error) error {
	if Is(err) {
		return nil
	}
	return err
}
