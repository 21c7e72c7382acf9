package versions

import (
	"context"
	"errors"
)

// Match is a path that Find has found.
type Match struct {
	Path        string
	First, Last Point // the first and the last that hold the path
	Deleted     bool  // Last is not the newest point
	Entry       Entry // at Last
}

func (s *Store) Find(ctx context.Context, glob string, ignoreCase bool, visit func(*Match) bool) error {
	return errors.ErrUnsupported
}
