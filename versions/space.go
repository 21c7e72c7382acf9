package versions

import (
	"context"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/parity"
	"github.com/yesterfs/yesterfs/versions/internal/repo/indexdir"
	"github.com/yesterfs/yesterfs/versions/internal/space"
)

// Space says where a store's bytes go. All sizes are stored bytes, after
// compression and deltas.
type Space struct {
	// Total is the size of the store's files, and the sum of the next five.
	Total    int64
	Newest   int64 // data that the newest point needs
	Past     int64 // data that only earlier points need
	Unneeded int64 // data that no point needs, and that has not been repacked yet
	Parity   int64
	Metadata int64 // the log, the index and the packs' tables

	Files, Folders []PathSpace  // the costliest, in order
	Points         []PointSpace // oldest first
	// Reclaimable is what a prune frees even if it removes no point.
	Reclaimable int64
	// Growth is the bytes that backups added each day during GrowthSpan, before any
	// pruning. Both are 0 if the points span less than an hour.
	Growth     int64
	GrowthSpan time.Duration
	// Free is the room on the store's disk, or -1 if it is not on this machine.
	Free int64
}

// PathSpace is the cost of a file with all its versions, or of all under a folder.
// Content that several files share counts for the one that held it last.
type PathSpace struct {
	Path         string // the last that it had
	Newest, Past int64
	Deleted      bool // the newest point has nothing at the path
	// Changing is set for a file with new content in at least three points and in half
	// of those that hold it, and for a folder in which such files take half the bytes.
	Changing bool
}

// PointSpace is the cost of a point. Both sizes are estimates.
type PointSpace struct {
	Point Point
	Added int64 // to the points before it
	Freed int64 // by a prune of this point alone, with Space.Reclaimable
}

// Space accounts for the store's bytes, with the top costliest files and folders.
// It reads no file data.
func (s *Store) Space(ctx context.Context, top int) (Space, error) {
	result := Space{Free: -1}
	err := s.query(ctx, func(x *index.Index) error {
		l, files, err := s.ledger(ctx, x)
		if err != nil {
			return err
		}
		costliest, folders, sum := l.Costliest(top)
		result.Files, result.Folders = pathSpaces(costliest), pathSpaces(folders)
		result.Total, result.Parity = files.Total(), files.Parity
		result.Newest, result.Past = sum.Newest, sum.Past+l.HeldAsBases()
		result.Unneeded = l.Unneeded()
		result.Metadata = max(0, result.Total-result.Newest-result.Past-result.Unneeded-result.Parity)
		result.Reclaimable = l.Freed(func(int) bool { return false })
		added := l.Added()
		for i, freed := range l.FreedByEach() {
			result.Points = append(result.Points, PointSpace{pointOf(&x.Points()[i]), added[i], freed})
		}
		return nil
	})
	result.Growth, result.GrowthSpan = growthOf(result.Points)
	var disk unix.Statfs_t
	if dir := s.repo.Folder(); dir != "" && unix.Statfs(dir, &disk) == nil && disk.Blocks > 0 {
		result.Free = int64(disk.Bavail) * int64(disk.Frsize) //nolint:unconvert // Frsize has 32 bits on some machines.
	}
	return result, err
}

func pathSpaces(costs []space.Cost) []PathSpace {
	paths := make([]PathSpace, len(costs))
	for i, c := range costs {
		paths[i] = PathSpace(c)
	}
	return paths
}

// growthOf returns the bytes added each day since the last point that is a month older
// than the newest, or else since the first, which is a copy of everything and no growth.
func growthOf(points []PointSpace) (perDay int64, span time.Duration) {
	const day = 24 * time.Hour
	var added float64
	for i := len(points) - 1; i > 0 && span < 30*day; i-- {
		added, span = added+float64(points[i].Added), points[len(points)-1].Point.Time.Sub(points[i-1].Point.Time)
	}
	if span < time.Hour {
		return 0, 0
	}
	return int64(added * float64(day) / float64(span)), span
}

// ledger lists the store's files, and reads from the index what they hold.
func (s *Store) ledger(ctx context.Context, x *index.Index) (*space.Ledger, space.Files, error) {
	var files space.Files
	for dir, sum := range map[string]*int64{
		"": &files.Other, journal.Dir: &files.Log, index.SegmentDir: &files.Index, pack.Dir: &files.Packs, parity.Dir: &files.Parity,
	} {
		list, err := s.repo.Backend.List(ctx, dir)
		if err != nil {
			return nil, files, err
		}
		for _, f := range list {
			if dir == "" && f.Name == indexdir.Name {
				files.Index += f.Size
			} else {
				*sum += f.Size
			}
		}
	}
	l, err := space.Load(ctx, x, files, s.shared.ChainCap, s.repo.Forward())
	return l, files, err
}
