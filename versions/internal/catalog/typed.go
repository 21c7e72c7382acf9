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
// or not the file is still there. One that no point holds matches fs.ErrNotExist.
func (c *Catalog) Meaning(text string) (string, error) {
	for _, meaning := range c.meanings(text) {
		if _, err := c.descend(meaning); !errors.Is(err, fs.ErrNotExist) {
			return meaning, err
		}
	}
	var of string
	if sources := c.Sources(); len(sources) > 0 {
		of = fmt.Sprintf(" of %q", sources[0])
	}
	return "", unknownPath(fmt.Sprintf("no backup%s holds %q; `yesterfs find` searches by name", of, text))
}

// meanings puts the likeliest first: in the source, that is the shell's.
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
			if rest, inside := strings.CutPrefix(form+"/", strings.TrimSuffix(root, "/")+"/"); inside {
				paths = append(paths, strings.Trim(rest, "/"))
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
