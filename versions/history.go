package versions

import (
	"context"
	"errors"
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

func (s *Store) History(ctx context.Context, path string) (History, error) {
	return History{}, errors.ErrUnsupported
}
