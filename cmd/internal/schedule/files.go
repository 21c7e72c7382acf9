// Package schedule makes yesterfs run by itself: it writes the systemd user units,
// or the cron lines that stand in for them, and keeps the record of a failed run.
package schedule

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// userFolder returns one of the user's XDG base folders.
func userFolder(variable, underHome string) (string, error) {
	if dir := os.Getenv(variable); filepath.IsAbs(dir) {
		return dir, nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", err
	}
	return filepath.Join(home, underHome), nil
}

// writeFile replaces a file whole or not at all. Only its owner can read it.
func writeFile(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".yesterfs-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(content)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

func removeFile(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// realPath returns an absolute path with its symlinks followed, as far as it exists.
func realPath(path string) string { return resolve(absolute(path), 1<<10) }

func absolute(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		return absolute
	}
	return path
}

func resolve(path string, linksLeft int) string {
	if filepath.Dir(path) == path {
		return path
	}
	dir := resolve(filepath.Dir(path), linksLeft)
	path = filepath.Join(dir, filepath.Base(path))
	// A link to an unplugged drive must give what it gave with the drive there.
	target, err := os.Readlink(path)
	if err != nil || linksLeft == 0 {
		return path
	}
	if !filepath.IsAbs(target) {
		target = filepath.Join(dir, target)
	}
	return resolve(filepath.Clean(target), linksLeft/2) // Halving ends a loop of links soon.
}
