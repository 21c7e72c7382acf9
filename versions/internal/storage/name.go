package storage

import (
	"fmt"
	"io/fs"
	"strings"
)

const (
	// TempPrefix starts the name of every temporary file in a [Folder].
	TempPrefix = ".tmp-"
	lockName   = "lock"
	maxName    = 255
)

// CheckName refuses a name that cannot be a file of a store, such as one that
// leads out of it. The error matches [fs.ErrInvalid].
func CheckName(name string) error {
	dir, base, nested := strings.Cut(name, "/")
	if !validPart(dir) || dir == lockName || nested && !validPart(base) {
		return fmt.Errorf("%.300q is not the name of a file in a store: %w", name, fs.ErrInvalid)
	}
	return nil
}

// CheckDir is [CheckName] for the argument of [Backend.List].
func CheckDir(dir string) error {
	if dir != "" && !validPart(dir) {
		return fmt.Errorf("%.300q is not the name of a folder in a store: %w", dir, fs.ErrInvalid)
	}
	return nil
}

func validPart(s string) bool {
	return s != "" && s != "." && s != ".." && len(s) <= maxName &&
		!strings.ContainsAny(s, "/\x00") && !strings.HasPrefix(s, TempPrefix)
}

// split divides a name into its folder, "" for the top, and the rest.
func split(name string) (dir, base string) {
	if dir, base, nested := strings.Cut(name, "/"); nested {
		return dir, base
	}
	return "", name
}
