package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// spellings are the ways in which a shell's path leads into the source, each with
// a final slash. An exclude pattern that starts so is nearly always a mistake, and
// one that stores the very files that were to be left out.
type spellings []string

// sourceSpellings leaves out those that also name something in the source, as
// "src/" does if there is a src/src.
func sourceSpellings(source string) spellings {
	source, err := filepath.Abs(source)
	if err != nil {
		return nil
	}
	paths := []string{source}
	if home, err := os.UserHomeDir(); err == nil {
		if below, err := filepath.Rel(home, source); err == nil && filepath.IsLocal(below) {
			paths = append(paths, filepath.Join("~", below))
		}
	}
	if here, err := os.Getwd(); err == nil {
		if relative, err := filepath.Rel(here, source); err == nil {
			paths = append(paths, relative, "./"+relative)
		}
	}
	var all spellings
	for _, path := range paths {
		_, err := os.Lstat(filepath.Join(source, path))
		if errors.Is(err, fs.ErrNotExist) || strings.HasPrefix(path, "../") {
			all = append(all, path+"/")
		}
	}
	return append(all, "./")
}

// reroot returns the pattern that was meant by one that starts with a spelling.
func (s spellings) reroot(pattern string) (meant string, ok bool) {
	path, negated := strings.CutPrefix(pattern, "!")
	for _, spelling := range s {
		if rest, ok := strings.CutPrefix(path, spelling); ok && rest != "" {
			if negated {
				return "!/" + rest, true
			}
			return "/" + rest, true
		}
	}
	return "", false
}
