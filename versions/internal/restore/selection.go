package restore

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
)

// Selection is the wanted paths of a point, as a tree. The zero value holds none.
type Selection struct {
	entry  index.Entry
	whole  bool // all that the point holds below it is wanted
	itself bool // a folder is wanted for its own metadata, and not just on the way to a part
	parts  map[string]*Selection
}

// Add selects a path, with all that is below it, and reports whether the point
// has it. The root is the empty path.
func (s *Selection) Add(x *index.Index, point uint64, path string) (found bool, err error) {
	names := []string{""}
	if path != "" {
		names = append(names, strings.Split(path, "/")...)
	}
	var chain []index.Entry
	var dir uint64
	for i, name := range names {
		e, found, err := x.Lookup(dir, name, point)
		if err != nil || !found || !e.IsDir() && i < len(names)-1 {
			return false, err
		}
		chain, dir = append(chain, e), e.ID
	}
	s.entry = chain[0]
	for _, e := range chain[1:] {
		if s.parts == nil {
			s.parts = map[string]*Selection{}
		}
		if s.parts[e.Name] == nil {
			s.parts[e.Name] = &Selection{entry: e}
		}
		s = s.parts[e.Name]
	}
	s.whole = true
	return true, nil
}

// Put selects one entry, of any point, for a path. The empty path is the destination
// itself. The folders on the way must have been put before. One that is not wanted
// for itself keeps its own metadata if it exists.
func (s *Selection) Put(path string, e *index.Entry, itself bool) {
	var name string
	for name = range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		if s.parts == nil {
			s.parts = map[string]*Selection{}
		}
		if s.parts[name] == nil {
			s.parts[name] = &Selection{}
		}
		s = s.parts[name]
	}
	s.entry, s.itself = *e, itself
	s.entry.Name = name
}

func (s *Selection) inOrder() []*Selection {
	return slices.SortedFunc(maps.Values(s.parts), func(a, b *Selection) int { return cmp.Compare(a.entry.Name, b.entry.Name) })
}

// measure counts the entries other than folders, and the bytes of the regular ones.
func (s *Selection) measure(ctx context.Context, x *index.Index, p *index.Point) (files, bytes int64, err error) {
	switch {
	case !s.entry.IsDir():
		return 1, sizeOf(&s.entry), nil
	case s.whole && s.entry.ID == index.RootID:
		return p.Files, p.Bytes, nil
	case s.whole:
		err = catalog.Walk(x, p.Number, s.entry.ID, "", func(_ string, e *index.Entry) error {
			if !e.IsDir() {
				files, bytes = files+1, bytes+sizeOf(e)
			}
			return ctx.Err()
		})
		return files, bytes, err
	}
	for _, part := range s.parts {
		f, b, err := part.measure(ctx, x, p)
		if err != nil {
			return 0, 0, err
		}
		files, bytes = files+f, bytes+b
	}
	return files, bytes, nil
}

func sizeOf(e *index.Entry) int64 {
	if e.IsFile() {
		return e.Size
	}
	return 0
}
