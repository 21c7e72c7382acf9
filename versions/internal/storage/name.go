package storage

import (
	"fmt"
	"io/fs"
	"slices"
	"strings"
)

const (
	// TempPrefix starts the name of every temporary file in a [Folder].
	TempPrefix = ".tmp-"
	// LockName is the file that holds a writer's lock and its [Lease].
	LockName = "lock"
	maxName  = 255
)

// CheckName refuses a name that cannot be a file of a store, such as one that
// leads out of it. The error matches [fs.ErrInvalid].
func CheckName(name string) error {
	dir, base, nested := strings.Cut(name, "/")
	if !validPart(dir) || dir == LockName || nested && !validPart(base) {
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

// Listing turns all that lies in dir into the result of [Backend.List].
func Listing(dir string, infos []Info) []Info {
	infos = slices.DeleteFunc(infos, func(i Info) bool {
		return strings.HasPrefix(i.Name, TempPrefix) || dir == "" && i.Name == LockName
	})
	slices.SortFunc(infos, func(a, b Info) int { return strings.Compare(a.Name, b.Name) })
	return infos
}

// Folders returns the folders of a store in which temporary files are made; "" is its top.
func Folders() []string { return []string{"", "log", "packs", "parity", "index"} }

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
