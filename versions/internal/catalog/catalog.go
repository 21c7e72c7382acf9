// Package catalog answers questions that cut across points, from the index alone:
// what a path has held, where a file has been, and what changed in between.
//
// The index files an entry under its folder's ID, so a path is not a key: over
// time it leads through different folders, and a folder lies at different paths.
// A node joins the two. It is a path, with each record that was ever there, cut
// down to the points at which its folder was at the parent's path.
//
//	c := catalog.New(x)
//	item, err := c.Lookup("Documents/report.odt")
//
// A Catalog serves one query, on one goroutine. The index is not trusted to be a
// tree: a folder in two places, or inside itself, is an index.ErrCorrupt.
package catalog

import (
	"cmp"
	"fmt"
	"slices"
	"sort"

	"github.com/yesterfs/yesterfs/index"
)

// MaxDepth is the number of names in the longest path.
const MaxDepth = 4096

// Errors for an index that is no tree.
var (
	ErrTooDeep  = fmt.Errorf("%w: folders lie inside each other without end", index.ErrCorrupt)
	ErrRepeated = fmt.Errorf("%w: a folder is in two places at once", index.ErrCorrupt)
	errNowhere  = fmt.Errorf("%w: an entry lies in no folder", index.ErrCorrupt)
)

// Catalog reads one index.
type Catalog struct {
	x      *index.Index
	points []index.Point
	stays  map[uint64][]folderStay
	found  map[folderAt]*index.Entry
	shared map[dirName]map[uint64][]*index.Entry // by ID, for the places that many have had
}

// New returns a catalog for one query.
func New(x *index.Index) *Catalog { return &Catalog{x: x, points: x.Points()} }

// span is the kept points from lo up to, but without, hi. It counts positions in
// the list of points and not their numbers, so a pruned point leaves no gap.
type span struct{ lo, hi int }

func (s span) empty() bool { return s.lo >= s.hi }

func (s span) cut(to span) span { return span{max(s.lo, to.lo), min(s.hi, to.hi)} }

// spans is in order, and none touches the next.
type spans []span

// from returns those that end after a position.
func (s spans) from(at int) spans {
	return s[sort.Search(len(s), func(i int) bool { return s[i].hi > at }):]
}

// with adds a span that starts no earlier than the others.
func (s spans) with(next span) spans {
	if last := len(s) - 1; last >= 0 && s[last].hi >= next.lo {
		s[last].hi = max(s[last].hi, next.hi)
		return s
	}
	return append(s, next)
}

// record is an entry, and those of its points that matter.
type record struct {
	*index.Entry
	span
}

func byStart(a, b record) int { return cmp.Compare(a.lo, b.lo) }

func (c *Catalog) spanOf(e *index.Entry) span {
	lo := c.position(e.From)
	return span{lo, lo + len(c.x.Span(e.From, e.To))}
}

// recordsOf returns, in order, every record of a file or folder. The places of a
// file that was never renamed are not listed, so its records must be among known.
func (c *Catalog) recordsOf(id uint64, known []*index.Entry) ([]record, error) {
	places, err := c.x.Places(id)
	if err != nil {
		return nil, err
	}
	var records []record
	add := func(e *index.Entry) {
		if s := c.spanOf(e); e.ID == id && !s.empty() {
			records = append(records, record{e, s})
		}
	}
	read := map[dirName]bool{}
	for _, e := range known {
		if add(e); len(places) > 0 {
			read[dirNameOf(e)] = true
		}
	}
	for _, p := range places {
		if read[dirName{p.Dir, p.Name}] {
			continue
		}
		holders, err := c.versionsByID(dirName{p.Dir, p.Name})
		if err != nil {
			return nil, err
		}
		for _, e := range holders[id] {
			add(e)
		}
	}
	slices.SortStableFunc(records, byStart)
	return records, nil
}

// versionsByID returns the versions of a name by file ID. A rotated log has a new file at
// each of its names every night, so such a name is read only once.
func (c *Catalog) versionsByID(p dirName) (map[uint64][]*index.Entry, error) {
	if holders := c.shared[p]; holders != nil {
		return holders, nil
	}
	versions, err := c.x.Versions(p.dir, p.name)
	if err != nil {
		return nil, err
	}
	holders := map[uint64][]*index.Entry{}
	for i := range versions {
		e := &versions[i]
		holders[e.ID] = append(holders[e.ID], e)
	}
	if len(holders) > 4 {
		if c.shared == nil {
			c.shared = map[dirName]map[uint64][]*index.Entry{}
		}
		c.shared[p] = holders
	}
	return holders, nil
}

// Join puts a name after a path, where the root is the empty path.
func Join(dir, name string) string {
	if dir == "" {
		return name
	}
	return dir + "/" + name
}
