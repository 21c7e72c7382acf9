package catalog

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/index"
)

// InTrash reports whether a path lies in a desktop's trash. To its user, a file that
// was moved there has been deleted.
func InTrash(path string) bool {
	path = "/" + path + "/"
	return strings.Contains(path, "/share/Trash/") || strings.Contains(path, "/.Trash/") || strings.Contains(path, "/.Trash-")
}

// Unmoved calls visit, a folder before what it held, for all that should be at or
// below a path if nothing had been deleted after the point numbered since. That is
// what the newest point holds, and what was deleted and not moved away, in its last
// state. Folders are followed through renames, so each version has the path that it
// would have today. The folders on the way to the path are visited too.
func (c *Catalog) Unmoved(ctx context.Context, path string, since uint64, visit func(Version) error) error {
	w := unmovedWalk{Catalog: c, ctx: ctx, since: c.position(since), visit: visit, seen: map[uint64]bool{}}
	return w.walk(&node{folders: map[uint64]spans{index.RootID: nil}}, "", path)
}

type unmovedWalk struct {
	*Catalog
	ctx   context.Context
	since int
	visit func(Version) error
	seen  map[uint64]bool
}

// walk goes through the folders that belong at one path. Rest is the way from there to the wanted path.
func (w *unmovedWalk) walk(n *node, path, rest string) (failed error) {
	if n.depth > MaxDepth {
		return ErrTooDeep
	}
	if rest == "" {
		err := w.mergeNames(n, "", func(versions []index.Entry) bool {
			failed = cmp.Or(w.ctx.Err(), w.name(n, path, "", versions))
			return failed == nil
		})
		return cmp.Or(err, failed)
	}
	name, rest, _ := strings.Cut(rest, "/")
	versions, err := w.versionsIn(n, name)
	if err != nil {
		return err
	}
	return w.name(n, path, rest, versions)
}

// name visits the last of the files that stayed or ended under one name.
func (w *unmovedWalk) name(parent *node, dir, rest string, versions []index.Entry) error {
	var last record
	n := &node{depth: parent.depth + 1, folders: map[uint64]spans{}}
	for _, e := range versions {
		r := record{&e, w.spanOf(&e)}
		if r.empty() || r.hi <= w.since {
			continue
		}
		if moved, err := w.wentOn(r, versions); err != nil {
			return err
		} else if moved {
			continue
		}
		if r.hi > last.hi {
			last = r
		}
		if e.IsDir() && !w.seen[e.ID] {
			w.seen[e.ID], n.folders[e.ID] = true, nil
		}
	}
	if last.Entry == nil || InTrash(Join(dir, last.Name)) {
		return nil
	}
	path := Join(dir, last.Name)
	if err := w.visit(Version{last.Entry, path, &w.points[last.lo]}); err != nil || !last.IsDir() {
		return err
	}
	return w.walk(n, path, rest)
}

// wentOn reports whether a record's file has a later record outside the trash.
// Siblings are the versions of the record's name.
func (w *unmovedWalk) wentOn(r record, siblings []index.Entry) (bool, error) {
	if r.hi == len(w.points) {
		return false, nil
	}
	known := make([]*index.Entry, len(siblings))
	for i := range siblings {
		known[i] = &siblings[i]
	}
	records, err := w.recordsOf(r.ID, known)
	for _, later := range slices.Backward(records) {
		if later.lo < r.hi {
			break
		}
		if v, err := w.versionAt(later.Entry, later.lo); err != nil || !InTrash(v.Path) {
			return true, err
		}
	}
	return false, err
}
