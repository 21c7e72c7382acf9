package cache

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Erase empties every cache of this store, durably, except for the file named keep.
// The first release's caches do not name their store, so each of those loses its index.
func (d *Dir) Erase(keep string) error {
	caches, err := os.ReadDir(d.root)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for i := 0; i < len(caches) && err == nil; i++ {
		dir := filepath.Join(d.root, caches[i].Name())
		if !caches[i].IsDir() {
			continue
		}
		if id, unnamed := os.ReadFile(filepath.Join(dir, IDName)); dir == d.path || string(id) == d.id {
			err = eraseIn(dir, func(name string) bool { return name != IDName && name != keep })
		} else if unnamed != nil {
			err = eraseIn(dir, func(name string) bool { return strings.Contains(name, "index") })
		}
	}
	if err != nil {
		return fmt.Errorf("the cache may still hold the names: %w; remove that folder", err)
	}
	return nil
}

func eraseIn(dir string, goes func(name string) bool) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	names, err := folder.Readdirnames(-1)
	for _, name := range names {
		if goes(name) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, name)))
		}
	}
	return errors.Join(err, folder.Sync())
}
