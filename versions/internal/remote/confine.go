package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// resolve turns the path that a client names into the store's folder, free of
// symlinks. A relative path starts at the root, or without one at the home.
func (c *Centre) resolve(named string) (string, error) {
	if named == "" || strings.Contains(named, "\x00") {
		return "", errors.New("the store's path is empty or malformed")
	}
	base, err := c.base()
	path := named
	if path == "~" || strings.HasPrefix(path, "~/") {
		path = "." + path[1:]
	}
	if err != nil && (c.Root != "" || !filepath.IsAbs(path)) {
		return "", err
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(base, path)
	}
	path, err = realPath(filepath.Clean(path))
	if c.Root == "" {
		return path, err
	}
	// One answer for all failures, so that it tells nothing of what lies outside.
	if inside, _ := filepath.Rel(base, path); err != nil || !filepath.IsLocal(inside) {
		return "", fmt.Errorf("%q is not a folder under %s, to which --root confines this key; give a path inside it", named, c.Root)
	}
	return path, nil
}

func (c *Centre) base() (string, error) {
	if c.Root == "" {
		return os.UserHomeDir()
	}
	root, err := filepath.Abs(c.Root)
	if err == nil {
		root, err = filepath.EvalSymlinks(root)
	}
	if err != nil {
		return "", fmt.Errorf("the centre's --root cannot be used: %s; mount its drive, or make the folder", err.Error())
	}
	return root, nil
}

// realPath resolves the symlinks of a clean, absolute path whose end need not exist.
func realPath(path string) (string, error) {
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return filepath.EvalSymlinks(path)
	}
	parent, err := realPath(filepath.Dir(path))
	return filepath.Join(parent, filepath.Base(path)), err
}

// checkPlace refuses to lock, and so to write to, what is neither a store nor fit to become one.
func (c *Centre) checkPlace(ctx context.Context, store *storage.Folder) error {
	path := store.Path()
	_, err := repo.ReadConfig(ctx, store, path, true)
	if !errors.Is(err, repo.ErrNoStore) {
		return err
	}
	// A missing parent is most often a drive that is not mounted. A root has been seen to exist.
	if _, err := os.Stat(filepath.Dir(path)); c.Root == "" && errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w at %s, and the folder above it does not exist; mount its drive, or make that folder first", repo.ErrNoStore, path)
	}
	// Its folder could pass for a pack or a log entry of the store around it.
	for dir := path; dir != "/"; {
		dir = filepath.Dir(dir)
		if _, err := repo.ReadConfig(ctx, storage.NewFolder(dir), dir, true); err == nil {
			return fmt.Errorf("%s lies inside the store %s; choose a folder beside it", path, dir)
		}
	}
	return nil
}
