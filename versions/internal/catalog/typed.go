package catalog

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// unknownPath says that no point holds a path.
type unknownPath string

func (e unknownPath) Error() string { return string(e) }

func (unknownPath) Unwrap() error { return fs.ErrNotExist }

// Meaning returns the path in the store that a user means by a text. That is
// relative to the source's root, or it is a live path as the shell sees it, whether
// or not the file is still there. Accents may be spelled either way, and an exact
// match wins. A path that no point holds gives an error that matches fs.ErrNotExist.
func (c *Catalog) Meaning(text string) (string, error) {
	meanings := c.meanings(text)
	for _, meaning := range meanings {
		if _, err := c.descend(meaning); !errors.Is(err, fs.ErrNotExist) {
			return meaning, err
		}
	}
	for _, meaning := range meanings {
		if others, err := c.Spellings(meaning); err != nil {
			return "", err
		} else if len(others) > 0 {
			return others[0], nil
		}
	}
	var of string
	if sources := c.Sources(); len(sources) > 0 {
		of = fmt.Sprintf(" of %q", sources[0])
	}
	return "", unknownPath(fmt.Sprintf("no backup%s holds %q; `yesterfs find` searches by name", of, text))
}

// Anchor turns a pattern that starts with the source's own path into one that
// starts at its top, and leaves any other as it is.
func (c *Catalog) Anchor(glob string) string {
	if filepath.IsAbs(glob) {
		if inside := livePaths(c.roots(), glob); len(inside) > 0 && inside[0] != "" {
			return "/" + inside[0]
		}
	}
	return glob
}

// meanings returns the ways to read a text, the likeliest first. While the working
// folder lies in the source, that is the way in which the shell reads it.
func (c *Catalog) meanings(text string) []string {
	if text == "" {
		return nil
	}
	var fromRoot []string
	if clean := path.Clean(strings.TrimLeft(text, "/")); clean == "." {
		fromRoot = []string{""}
	} else if clean != ".." && !strings.HasPrefix(clean, "../") {
		fromRoot = []string{clean}
	}
	roots := c.roots()
	if filepath.IsAbs(text) {
		return append(livePaths(roots, text), fromRoot...)
	}
	cwd, err := os.Getwd()
	if err != nil {
		return fromRoot
	}
	live := livePaths(roots, cwd+"/"+text)
	if len(livePaths(roots, cwd)) > 0 {
		return append(live, fromRoot...)
	}
	return append(fromRoot, live...)
}

// Sources returns the folders that the points were made from, the newest first.
func (c *Catalog) Sources() []string {
	var sources []string
	for i := len(c.points) - 1; i >= 0; i-- {
		if source := c.points[i].Source; filepath.IsAbs(source) && !slices.Contains(sources, source) {
			sources = append(sources, source)
		}
	}
	return sources
}

func (c *Catalog) roots() []string {
	roots := c.Sources()
	for _, source := range roots {
		roots = append(roots, followLinks(source))
	}
	return roots
}

// livePaths returns where an absolute path lies in the source: as it is written,
// with the links on the way followed, and with a link at its end followed too.
func livePaths(roots []string, abs string) []string {
	dir, name := filepath.Split(strings.TrimRight(abs, "/"))
	var paths []string
	for _, form := range []string{filepath.Clean(abs), filepath.Join(followLinks(dir), name), followLinks(abs)} {
		for _, root := range roots {
			if rest, inside := cutFolder(form, root); inside {
				paths = append(paths, rest)
			}
		}
	}
	return paths
}

// followLinks resolves as much of an absolute path as still exists.
func followLinks(abs string) string {
	resolved := "/"
	for rest := abs; rest != ""; {
		name, after, _ := strings.Cut(rest, "/")
		next, err := filepath.EvalSymlinks(filepath.Join(resolved, name))
		if err != nil {
			return filepath.Join(resolved, rest)
		}
		resolved, rest = next, after
	}
	return resolved
}
