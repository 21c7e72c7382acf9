package versions

import (
	"context"
	"errors"
)

// HistoryItem is a name in the history tree.
type HistoryItem struct {
	Name  string
	Point uint64
	Entry Entry
}

func (s *Store) LookupHistory(ctx context.Context, path string) (HistoryItem, error) {
	return HistoryItem{}, errors.ErrUnsupported
}

func (s *Store) ListHistory(ctx context.Context, path, after string, visit func(*HistoryItem) bool) error {
	return errors.ErrUnsupported
}
