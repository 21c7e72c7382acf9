package versions

import (
	"context"
	"errors"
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

func (s *Store) Changes(ctx context.Context, from, to uint64) ([]Change, error) {
	return nil, errors.ErrUnsupported
}
