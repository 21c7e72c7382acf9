// Package paths finds the user's own folders, compares paths, and writes small files whole.
package paths

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/yesterfs/yesterfs/versions"
)

// Config returns the user's folder for settings.
func Config() (string, error) { return userFolder("XDG_CONFIG_HOME", ".config") }

// State returns the user's folder for what programs remember between runs.
func State() (string, error) { return userFolder("XDG_STATE_HOME", ".local/state") }

// Data returns the user's folder for what programs keep for good, such as the trash.
func Data() (string, error) { return userFolder("XDG_DATA_HOME", ".local/share") }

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

// WriteFile replaces a file whole or not at all. Only its owner can read it.
func WriteFile(path string, content []byte) error {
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

// RemoveFile removes a file, if it exists.
func RemoveFile(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Real returns an absolute path with its symlinks followed, as far as it exists.
func Real(path string) string { return resolve(Absolute(path), 1<<10) }

// Absolute returns a path that does not depend on the working folder, if that is known.
func Absolute(path string) string {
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

// Store returns a store's location in a form that its usual spellings share.
func Store(location string) string {
	if versions.IsLocal(location) {
		location = Real(location)
	}
	return strings.TrimRight(location, "/")
}

// SameStore reports whether two locations are spellings of one.
func SameStore(a, b string) bool { return Store(a) == Store(b) }
