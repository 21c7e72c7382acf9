package versions

import (
	"cmp"
	"context"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
)

// History is all that happened to one path.
type History struct {
	Path   string  // relative to the source
	Events []Event // oldest first
}

// Event is a change and the point that first shows it.
type Event struct {
	Change
	Point Point
	// Version is the name of the entry's content in the path's folder of the
	// history tree. It is empty for a folder, a deletion, and a rename to elsewhere.
	Version string
}

// History follows each file or folder that has been at a path, from its beginning
// under any name until it was deleted or renamed away.
//
// The path is relative to the source, or it is the live file's, absolute or
// relative to the working directory. One that no point holds gives fs.ErrNotExist.
func (s *Store) History(ctx context.Context, path string) (h History, err error) {
	err = s.query(ctx, func(x *index.Index) error {
		c := catalog.New(x)
		meaning, err := c.Meaning(path)
		if err != nil {
			return err
		}
		events, err := c.Events(meaning)
		h.Path = cmp.Or(meaning, ".")
		for _, e := range events {
			h.Events = append(h.Events, Event{Change: changeOf(&e.Change), Point: pointOf(e.Point), Version: e.Version})
		}
		return err
	})
	return h, err
}
