// Package config reads and writes the two copies of a store's config, which are
// what makes a place a store.
package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"syscall"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/repo/reserve"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Paths names the two copies of the config.
var Paths = [2]string{"config", "config" + journal.CopySuffix}

var (
	// ErrNoStore means that the place is empty or absent.
	ErrNoStore = errors.New("there is no store")
	// ErrNotStore means that the place holds something else.
	ErrNotStore = errors.New("not a yesterfs store")
	// ErrExists means that a store is there already.
	ErrExists = errors.New("there is a store already")
)

// Read reads the config from whichever copy is whole. It needs no key.
func Read(ctx context.Context, backend storage.Backend, location string, repairing bool) (seal.Config, error) {
	var faults [2]error
	for i, path := range Paths {
		file, err := backend.Get(ctx, path, seal.MaxConfig)
		var config seal.Config
		if err == nil {
			config, err = seal.DecodeConfig(file)
		}
		if err == nil {
			return config, nil
		}
		// A flipped bit can look like a newer format, so repair lets the copy speak.
		if newer := errors.Is(err, seal.ErrNewerFormat); newer && (!repairing || i == 1) || !newer && !fault.Is(fault.Classify(err)) {
			return config, explainUnopened(ctx, backend, location, err)
		}
		faults[i] = err
	}
	if errors.Is(faults[0], seal.ErrNewerFormat) {
		return seal.Config{}, fmt.Errorf("%s: %w", location, faults[0])
	}
	if err := errors.Join(faults[:]...); errors.Is(err, syscall.EIO) { // the config may be whole, and the cable loose
		return seal.Config{}, fault.Classify(err)
	}
	return seal.Config{}, explainUnopened(ctx, backend, location, nil)
}

// explainUnopened says what lies where a store was expected.
func explainUnopened(ctx context.Context, backend storage.Backend, location string, cause error) error {
	if errors.Is(cause, seal.ErrNewerFormat) {
		return fmt.Errorf("%s: %w (if no newer yesterfs has written to it, run `yesterfs repair`)", location, cause)
	}
	if errors.Is(cause, syscall.ENOTDIR) {
		return fmt.Errorf("%s is %w: it is a file, or lies under one; give a folder", location, ErrNotStore)
	}
	if cause != nil && (!backend.Properties().Local || errors.Is(cause, fs.ErrPermission)) {
		return cause
	}
	files, err := backend.List(ctx, "")
	if err != nil {
		return cmp.Or(cause, err)
	}
	files = slices.DeleteFunc(files, func(f storage.Info) bool { return f.Name == "lost+found" })
	has := func(name string) bool {
		return slices.ContainsFunc(files, func(f storage.Info) bool { return f.Name == name })
	}
	switch {
	case has(journal.Dir) && (has("packs") || has(reserve.Name)) || has(Paths[1]) && has(Paths[0]):
		return cmp.Or(cause, fault.Damaged("both copies of the config of "+location+" are lost; see \"A lost config\" in the manual on reliability"))
	case cause != nil && !slices.ContainsFunc(files, func(f storage.Info) bool { return f.Name != Paths[0] && f.Name != journal.Dir }):
		return cause // a store that is being made has no more than these
	case len(files) > 0:
		return fmt.Errorf("%s is %w: it holds other files, such as %q; check the path and the order of the arguments, or choose an empty folder",
			location, ErrNotStore, files[0].Name)
	}
	return cmp.Or(cause, fmt.Errorf("%w at %s; check the path, and that its drive is plugged in and mounted", ErrNoStore, location))
}

// CheckVacant fails unless the place is empty or absent.
func CheckVacant(ctx context.Context, backend storage.Backend, location string) error {
	_, err := Read(ctx, backend, location, false)
	if err == nil {
		return fmt.Errorf("%w at %s; use it as it is, or choose another place", ErrExists, location)
	}
	if errors.Is(err, ErrNoStore) {
		return nil
	}
	return err
}

// Create writes the first copy of a new store's config. The caller holds the lock.
func Create(ctx context.Context, backend storage.Backend, location string, c seal.Config) error {
	if err := CheckVacant(ctx, backend, location); err != nil {
		return err
	}
	kind := backend.Properties()
	if kind.Swapper != nil {
		if err := journal.Claim(ctx, backend); err != nil {
			return err
		}
	}
	if kind.Folder != "" {
		_ = os.Chmod(kind.Folder, 0o700) // a filesystem may have no modes; the files in it are private too
	}
	return backend.Put(ctx, Paths[0], c.Encode())
}

// AddCopy writes the second copy of a new store's config, unless it is there.
func AddCopy(ctx context.Context, backend storage.Backend, c seal.Config) error {
	if _, err := backend.Get(ctx, Paths[1], int64(len(c.Encode()))); err == nil {
		return nil
	}
	return backend.Put(ctx, Paths[1], c.Encode())
}

// Replace writes both copies. The first one decides, so it goes last.
func Replace(ctx context.Context, backend storage.Backend, c seal.Config) error {
	if err := backend.Put(ctx, Paths[1], c.Encode()); err != nil {
		return err
	}
	return backend.Put(ctx, Paths[0], c.Encode())
}
