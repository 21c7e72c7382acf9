package live

import (
	"cmp"
	"context"
	"maps"
	"os"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
)

// Difference is a path at which two trees differ. An entry is nil where its tree has nothing.
type Difference struct {
	Path     string // from the top of the source, by today's names
	Old, New *index.Entry
	ModeOnly bool // nothing but the permissions differs
}

// HasFile reports whether either side is something other than a folder.
func (d Difference) HasFile() bool {
	return d.Old != nil && !d.Old.IsDir() || d.New != nil && !d.New.IsDir()
}

// Compare calls visit, a folder before what it holds, wherever a version differs
// from another, or from the live files if that is nil. Live files that a backup
// would leave out count only if the version has them.
func (p *Path) Compare(ctx context.Context, from catalog.Version, to *catalog.Version, visit func(Difference) error) error {
	c := comparison{Path: p, ctx: ctx, from: from.Point.Number, visit: visit}
	if to != nil {
		c.to = to.Point.Number
		return c.compare(p.Path, from.Entry, to.Entry, 0)
	}
	e, err := p.describe(p.Path)
	if err != nil {
		return err
	}
	return c.compare(p.Path, from.Entry, e, 0)
}

type comparison struct {
	*Path
	ctx      context.Context
	from, to uint64 // numbers of points; to is 0 for the live files
	visit    func(Difference) error
}

func (c *comparison) compare(path string, old, fresh *index.Entry, depth int) error {
	if depth > catalog.MaxDepth {
		return catalog.ErrTooDeep
	}
	same, err := c.sameContent(path, old, fresh)
	if err == nil && (!same || old != nil && old.Mode != fresh.Mode) {
		err = c.visit(Difference{path, old, fresh, same})
	}
	if err != nil {
		return err
	}
	olds, err := c.stored(old, c.from)
	if err != nil {
		return err
	}
	var news map[string]*index.Entry
	if c.to != 0 {
		news, err = c.stored(fresh, c.to)
	} else if fresh != nil && fresh.IsDir() {
		news, err = c.live(path, olds)
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(olds)), maps.Keys(news))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if err = cmp.Or(err, c.ctx.Err()); err == nil {
			err = c.compare(catalog.Join(path, name), olds[name], news[name], depth+1)
		}
	}
	return err
}

func (c *comparison) sameContent(path string, old, fresh *index.Entry) (bool, error) {
	switch {
	case old == nil || fresh == nil:
		return old == fresh, nil
	case c.to != 0:
		return catalog.SameContent(&old.State, &fresh.State), nil
	}
	return c.newFile(path, fresh).equals(c.ctx, old)
}

// stored returns what a folder holds at a point, and nothing for any other entry.
func (c *comparison) stored(dir *index.Entry, point uint64) (map[string]*index.Entry, error) {
	if dir == nil || !dir.IsDir() {
		return nil, nil
	}
	entries := map[string]*index.Entry{}
	return entries, c.Index.List(dir.ID, point, "", func(e *index.Entry) bool {
		entries[e.Name] = new(*e)
		return true
	})
}

// live returns what a folder holds now.
func (c *comparison) live(dir string, stored map[string]*index.Entry) (map[string]*index.Entry, error) {
	listing, err := os.ReadDir(c.onDisk(dir))
	if err != nil {
		return nil, err
	}
	entries := map[string]*index.Entry{}
	for _, d := range listing {
		path := catalog.Join(dir, d.Name())
		if stored[d.Name()] == nil && c.leavesOut(path, d.IsDir()) {
			continue
		}
		if entries[d.Name()], err = c.describe(path); err != nil {
			return nil, err
		}
	}
	return entries, nil
}
