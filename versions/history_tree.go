package versions

import (
	"context"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
)

// HistoryItem is a name in the history tree, which holds every path that ever
// existed, as a folder. A file's folder holds each distinct content once, as
// STEM.POINT.EXT, with what the file held under earlier names.
type HistoryItem struct {
	Name string
	// Point is the number of the first point that holds a version, or 0 for a folder.
	Point uint64
	// Entry is a version as Lookup gives it at that point, under the name that it
	// had there. A folder's has a mode, an owner and an mtime, and lets nobody see
	// more than the points do.
	Entry Entry
}

func historyItemOf(item catalog.Item) HistoryItem {
	return HistoryItem{Name: item.Name, Point: item.Point, Entry: entryOf(item.Entry)}
}

// LookupHistory returns what is at a path of the history tree, whose root is the
// empty path. An absent one gives fs.ErrNotExist.
func (s *Store) LookupHistory(ctx context.Context, path string) (item HistoryItem, err error) {
	err = s.query(ctx, func(x *index.Index) error {
		found, err := catalog.New(x).Lookup(path)
		if err == nil {
			item = historyItemOf(found)
		}
		return err
	})
	return item, err
}

// ListHistory calls visit, in byte order, for each item of a folder of the history
// tree whose name sorts after the given one, until visit returns false. The item
// is valid during the call only.
func (s *Store) ListHistory(ctx context.Context, path, after string, visit func(*HistoryItem) bool) error {
	return s.query(ctx, func(x *index.Index) error {
		var item HistoryItem
		return catalog.New(x).List(path, after, func(found catalog.Item) bool {
			item = historyItemOf(found)
			return visit(&item)
		})
	})
}
