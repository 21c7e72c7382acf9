package versions

import (
	"context"
	"os"
	"path/filepath"

	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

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
