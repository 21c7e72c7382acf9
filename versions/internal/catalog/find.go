package catalog

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/index"
)

// Match is a path, the first and the last point that hold it, and its entry in the last.
type Match struct {
	Path        string
	First, Last *index.Point
	Entry       *index.Entry
}

// Search says which paths are wanted, and where they can lie.
type Search struct {
	Matches func(path string) bool
	Under   string // only this path and those below it can match
	Depth   int    // no path with more names can
}

// Scope bounds the search for a pattern of ignore.Glob.
func Scope(glob string, foldCase bool) (under string, depth int) {
	glob = strings.TrimRight(glob, "/")
	if !strings.Contains(glob, "/") {
		return "", MaxDepth
	}
	names := strings.Split(strings.TrimLeft(strings.TrimPrefix(glob, "./"), "/"), "/")
	for _, name := range names {
		if foldCase || !hasOneSpelling(name) || strings.ContainsAny(name, `*?[\`) {
			break
		}
		under = Join(under, name)
	}
	if strings.Contains(glob, "**") {
		return under, MaxDepth
	}
	return under, len(names)
}

// Find calls visit for each matching path that ever existed, a folder before what
// it held, until visit returns false. A match is valid during the call only.
func (c *Catalog) Find(ctx context.Context, s Search, visit func(Match) bool) error {
	start, err := c.descend(s.Under)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	var failed error
	seen := visits{}
	var walk func(n *node, path string) bool
	walk = func(n *node, path string) bool {
		if path != "" && s.Matches(path) {
			last := n.last()
			if !visit(Match{path, &c.points[n.records[0].lo], &c.points[last.hi-1], last.Entry}) {
				return false
			}
		}
		if n.folders == nil || n.depth > s.Depth || n.depth == s.Depth && s.Depth < MaxDepth {
			return true
		}
		if failed = cmp.Or(ctx.Err(), seen.add(n)); failed != nil {
			return false
		}
		more := true
		err := c.eachChild(n, "", func(child *node) bool {
			if child.depth > MaxDepth {
				failed = ErrTooDeep
			}
			more = failed == nil && walk(child, Join(path, child.name))
			return more
		})
		failed = cmp.Or(failed, err)
		return more && failed == nil
	}
	walk(start, s.Under)
	return failed
}

// visits holds the points at which a walk has met each folder.
type visits map[uint64][]span

func (v visits) add(n *node) error {
	for dir, windows := range n.folders {
		for _, w := range windows {
			later := spans(v[dir]).from(w.lo)
			if len(later) > 0 && later[0].lo < w.hi {
				return ErrRepeated
			}
			v[dir] = slices.Insert(v[dir], len(v[dir])-len(later), w)
		}
	}
	return nil
}
