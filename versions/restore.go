package versions

import (
	"context"
	"errors"
)

type RestoreOptions struct {
	Paths         []string
	Overwrite     bool
	NumericOwners bool
	Progress      func(Progress)
	Warn          func(Warning)
}

type RestoreResult struct {
	Files, Folders, Bytes     int64
	Existing, Failed, Damaged int64
	Unset                     []error
}

func (s *Store) Restore(ctx context.Context, point uint64, dest string, opts RestoreOptions) (RestoreResult, error) {
	return RestoreResult{}, errors.ErrUnsupported
}
