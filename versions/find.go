package versions

import (
	"context"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/ignore"
)

// Match is a path that Find has found.
type Match struct {
	Path        string
	First, Last Point // the first and the last that hold the path
	Deleted     bool  // Last is not the newest point
	Entry       Entry // at Last
}

// Find calls visit for each path that ever existed and matches a pattern, a folder
// before what it held, until visit returns false. The wildcards are *, ?, [a-z]
// and **. A pattern without a slash matches names at any depth; any other matches
// whole paths, and may start with the source's own. Accents match in both of
// their Unicode spellings.
func (s *Store) Find(ctx context.Context, glob string, ignoreCase bool, visit func(*Match) bool) error {
	return s.query(ctx, func(x *index.Index) error {
		c, points := catalog.New(x), x.Points()
		glob := c.Anchor(glob)
		matches, err := ignore.Glob(glob, ignoreCase)
		if err != nil {
			return fault.BadArgument(err)
		}
		search := catalog.Search{Matches: matches}
		search.Under, search.Depth = catalog.Scope(glob, ignoreCase)
		return c.Find(ctx, search, func(m catalog.Match) bool {
			return visit(&Match{
				Path: m.Path, First: pointOf(m.First), Last: pointOf(m.Last),
				Deleted: m.Last.Number != points[len(points)-1].Number, Entry: entryOf(m.Entry),
			})
		})
	})
}
