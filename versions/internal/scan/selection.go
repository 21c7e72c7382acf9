package scan

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
	"golang.org/x/text/unicode/norm"
)

// Selection is a set of paths in a source, as a tree of their names. Only these
// paths are backed up, with the folders that lead to them.
type Selection struct {
	whole    bool // a selected path ends here
	children map[string]*Selection
}

// Select returns the selection of paths, each from the top of the source or
// absolute within it. With no paths it returns nil, which selects everything.
func (s *Source) Select(paths []string) (*Selection, error) {
	if len(paths) == 0 {
		return nil, nil
	}
	top := &Selection{}
	for _, given := range paths {
		path, inside := filepath.Clean(given), filepath.IsLocal(given)
		if filepath.IsAbs(path) {
			if path, inside = s.relative(path); !inside {
				resolved, _ := realPath(given) // The way to the source may lead through a symlink.
				path, inside = s.relative(resolved)
				inside = inside && resolved != ""
			}
		}
		if !inside || strings.Contains(path, "\x00") {
			return nil, fmt.Errorf("--only %q does not lie in the source %s; give a path from the top of the source", given, s.Path)
		}
		at := top
		for name := range strings.SplitSeq(path, "/") {
			if name == "" || name == "." {
				continue
			}
			if at.children == nil {
				at.children = map[string]*Selection{}
			}
			at.children[name] = cmp.Or(at.children[name], &Selection{})
			at = at.children[name]
		}
		at.whole = true
	}
	return top, nil
}

func (s *Selection) child(name string) *Selection {
	if s == nil {
		return nil
	}
	return s.children[name]
}

// match returns the selection with its names spelled as in a folder's listing, where
// an accent may be composed or not. It adds the names that are missing to the
// listing, so that the walk meets their absence.
func (s *Selection) match(listing []dirent) ([]dirent, *Selection) {
	if s == nil || len(s.children) == 0 {
		return listing, s
	}
	matched, missing := &Selection{whole: s.whole, children: maps.Clone(s.children)}, []dirent(nil)
	for name, child := range s.children {
		if hasName(listing, name) {
			continue
		}
		composed := norm.NFC.String(name)
		i := slices.IndexFunc(listing, func(d dirent) bool { return norm.NFC.String(d.name) == composed })
		if i >= 0 && matched.children[listing[i].name] == nil {
			delete(matched.children, name)
			matched.children[listing[i].name] = child
		} else {
			missing = append(missing, dirent{name, unix.DT_UNKNOWN})
		}
	}
	listing = append(listing, missing...)
	slices.SortFunc(listing, func(a, b dirent) int { return cmp.Compare(a.name, b.name) })
	return listing, matched
}

// accepts reports whether a file of this type can be what the user selected. A
// symlink cannot: whoever names one means what it points to, and would not get that.
func (s *Selection) accepts(st *unix.Statx_t) bool {
	kind := st.Mode & unix.S_IFMT
	return kind == unix.S_IFDIR || kind != unix.S_IFLNK && len(s.children) == 0
}

var errSelectedAndExcluded = errors.New("--only names it, but it is excluded, so it is not in the point")

// selectionError words the failure to examine a selected path.
func selectionError(err error) error {
	switch {
	case errors.Is(err, unix.ENOENT):
		return errors.New("--only names it, but it is missing")
	case errors.Is(err, unix.ENOTDIR):
		return errors.New("--only needs a folder here, and follows no symlink; name the folder by its own path")
	}
	return fmt.Errorf("cannot be read: %w", err)
}
