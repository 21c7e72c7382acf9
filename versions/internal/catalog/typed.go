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

// Location is a path in the store, and the live folder that it starts from.
type Location struct{ Root, Path string }

// Meaning returns the path in the store that a user means by a text. That is
// relative to the source's root, or it is a live path as the shell sees it, whether
// or not the file is still there. Accents may be spelled either way, and an exact
// match wins. A path that no point holds gives an error that matches fs.ErrNotExist.
func (c *Catalog) Meaning(text string) (string, error) {
	live, fromRoot, inSource := c.readings(text)
	if !inSource {
		live, fromRoot = fromRoot, live
	}
	found, err := c.firstStored(text, append(live, fromRoot...))
	return found.Path, err
}

// Locate is Meaning for commands that touch the live file, and so must not take one
// file for another. A text counts from the source's root only if, as the shell reads
// it, it lies outside the source and names nothing.
func (c *Catalog) Locate(text string) (Location, error) {
	live, fromRoot, _ := c.readings(text)
	if _, err := os.Lstat(text); live == nil && err != nil {
		live = fromRoot
	}
	return c.firstStored(text, live)
}

func (c *Catalog) firstStored(text string, readings []Location) (Location, error) {
	for _, l := range readings {
		if _, err := c.descend(l.Path); !errors.Is(err, fs.ErrNotExist) {
			return l, err
		}
	}
	for _, l := range readings {
		if others, err := c.Spellings(l.Path); err != nil {
			return Location{}, err
		} else if len(others) > 0 {
			return Location{l.Root, others[0]}, nil
		}
	}
	var of string
	if sources := c.Sources(); len(sources) > 0 {
		of = fmt.Sprintf(" of %q", sources[0])
	}
	return Location{}, unknownPath(fmt.Sprintf("no backup%s holds %q; `yesterfs find` searches by name", of, text))
}

// Anchor turns a pattern that starts with the source's own path into one that
// starts at its top, and leaves any other as it is.
func (c *Catalog) Anchor(glob string) string {
	if filepath.IsAbs(glob) {
		if inside := livePaths(c.roots(), glob); len(inside) > 0 && inside[0].Path != "" {
			return "/" + inside[0].Path
		}
	}
	return glob
}

// readings returns where a text leads as the shell reads it, and from the source's
// root. inSource says that the shell's reading is the likelier one.
func (c *Catalog) readings(text string) (live, fromRoot []Location, inSource bool) {
	if text == "" {
		return nil, nil, false
	}
	roots, newest := c.roots(), ""
	if len(roots) > 0 {
		newest = roots[0]
	}
	if clean := path.Clean(strings.TrimLeft(text, "/")); clean == "." {
		fromRoot = []Location{{newest, ""}}
	} else if clean != ".." && !strings.HasPrefix(clean, "../") {
		fromRoot = []Location{{newest, clean}}
	}
	if filepath.IsAbs(text) {
		return livePaths(roots, text), fromRoot, true
	}
	cwd, err := os.Getwd()
	if err != nil {
		return nil, fromRoot, false
	}
	return livePaths(roots, cwd+"/"+text), fromRoot, livePaths(roots, cwd) != nil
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
func livePaths(roots []string, abs string) []Location {
	dir, name := filepath.Split(strings.TrimRight(abs, "/"))
	var paths []Location
	for _, form := range []string{filepath.Clean(abs), filepath.Join(followLinks(dir), name), followLinks(abs)} {
		for _, root := range roots {
			if rest, inside := cutFolder(form, root); inside {
				paths = append(paths, Location{root, rest})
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
