package versions

import (
	"cmp"
	"context"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
)

// ChangeKind says what happened to a path. Its value is the letter of the change log.
type ChangeKind byte

// The kinds of change.
const (
	ChangeNew     ChangeKind = 'N'
	ChangeUpdated ChangeKind = 'U'
	ChangeDeleted ChangeKind = 'D'
	ChangeRenamed ChangeKind = 'R'
)

// Change is one line of the change log. Paths are relative to the source, which is ".".
type Change struct {
	Kind    ChangeKind
	Path    string
	OldPath string // of a rename
	Edited  bool   // an update or a rename changed the content, and not just metadata
	Entry   Entry  // after the change; for a deletion, before it
}

func changeOf(c *catalog.Change) Change {
	return Change{Kind: ChangeKind(c.Kind), Path: cmp.Or(c.Path, "."), OldPath: c.OldPath, Edited: c.Edited, Entry: entryOf(c.Entry)}
}

// Changes returns, in order of path, what turns the point numbered from into the
// point numbered to. Either may be the older, and from 0 is the empty tree.
//
// A moved folder is one change, but a new or deleted one comes with all that it
// holds. A change of type is a deletion and a new entry. A folder is not listed
// for its mtime alone.
func (s *Store) Changes(ctx context.Context, from, to uint64) (changes []Change, err error) {
	return s.changes(ctx, from, to, func(c *catalog.Catalog) ([]catalog.Change, error) { return c.Changes(ctx, from, to) })
}

// ChangesBelow returns those of the Changes that lie at or below a path, which is
// written as for History. Moves into it and out of it are among them.
func (s *Store) ChangesBelow(ctx context.Context, path string, from, to uint64) ([]Change, error) {
	return s.changes(ctx, from, to, func(c *catalog.Catalog) ([]catalog.Change, error) {
		meaning, err := c.Meaning(path)
		if err != nil {
			return nil, err
		}
		if meaning == "" {
			return c.Changes(ctx, from, to)
		}
		return c.ChangesBelow(ctx, meaning, from, to)
	})
}

func (s *Store) changes(ctx context.Context, from, to uint64, list func(*catalog.Catalog) ([]catalog.Change, error)) (changes []Change, err error) {
	err = s.query(ctx, func(x *index.Index) error {
		for _, number := range []uint64{cmp.Or(from, to), to} {
			if _, err := findPoint(x, number); err != nil {
				return err
			}
		}
		found, err := list(catalog.New(x))
		if err != nil {
			return err
		}
		changes = make([]Change, len(found))
		for i := range found {
			changes[i] = changeOf(&found[i])
		}
		return nil
	})
	return changes, err
}
