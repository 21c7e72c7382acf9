package versions

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Errors to test for with errors.Is.
var (
	// ErrOtherStore means that the store has none of the ids in Options.StoreIDs.
	ErrOtherStore = errors.New("another store is in its place")
	// ErrOtherSource means that the store holds the backups of another folder.
	ErrOtherSource = errors.New("the store holds another source")
)

// checkID refuses a store that is not one of those expected, before its password is asked for.
func checkID(ctx context.Context, backend storage.Backend, location string, opts *Options) error {
	if len(opts.StoreIDs) == 0 {
		return nil
	}
	config, err := repo.ReadConfig(ctx, backend, location, opts.repairing)
	if err == nil && !slices.Contains(opts.StoreIDs, config.ID) {
		return fmt.Errorf("the store that was set up at %s is not there, and %w, with the id %s", location, ErrOtherStore, config.ID)
	}
	return err
}

// ID returns the random name that the store got when it was made. It tells the store
// from another that has taken its place.
func (s *Store) ID() string { return s.repo.Config.ID }

// IsStore reports whether a folder on this machine holds a store. It needs no password.
func IsStore(dir string) bool {
	// Most folders are told by their names, so that no file of the user's is read.
	for _, name := range []string{repo.ConfigPaths[1], "log"} {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			folder := storage.NewFolder(dir)
			defer folder.Close()
			_, err := repo.ReadConfig(context.Background(), folder, dir, false)
			return err == nil
		}
	}
	return false
}
