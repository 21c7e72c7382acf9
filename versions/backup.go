package versions

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/command"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
)

// BackupOptions says what to back up and how.
type BackupOptions struct {
	// At dates the point, in its own zone. It may not be before the newest point. The default is now.
	At time.Time
	// Exclude holds patterns with gitignore's rules, anchored at the source.
	Exclude []string
	// Only, if not empty, holds the paths in the source that are backed up, each from its top.
	Only []string
	// SourceName, if set, is recorded as the source's path, as for a snapshot of the folder there.
	SourceName string
	// TrustMtime takes a file with the same path, size and mtime to be unchanged, on a
	// filesystem that cannot prove it. Without it, every file there is read.
	TrustMtime    bool
	OneFileSystem bool
	Rehash        bool // read every file, changed or not
	AllowEmpty    bool // accept a source that has become empty
	SourceMoved   bool // accept a source at another path than the newest point's
	NoCreate      bool // fail if there is no store, and do not make one
	DryRun        bool // change nothing
	// Changed, if set, is called with each change, by path. Only its Kind, Path,
	// OldPath, Edited and Entry.Mode are filled in.
	Changed  func(Change)
	Progress func(Progress)
	// Slow, if set, is told why files are about to be read that may well be unchanged.
	Slow func(reason string)
	// Stalled, if set, is given a path whose filesystem has not answered for some seconds.
	Stalled func(path string)
}

// BackupResult says what a backup did.
type BackupResult struct {
	Point   Point // Name is empty if no point was made
	Created bool  // the store is new
	// The lines of the change log, by kind.
	New, Updated, Deleted, Renamed int64
	BytesRead                      int64 // from the source
	BytesStored                    int64 // of new data, compressed
	// Growth is about the bytes by which the store grew: its records included, and less
	// what the reverse deltas freed. It can be negative.
	Growth int64
	// Warnings names the files that were skipped, or that changed while they were read.
	Warnings []Warning
	// Unstored holds those of their paths of which the point has no version at all.
	Unstored []string
	// Notes holds what is worth knowing, such as a malformed line in a .yesterfsignore
	// file. Unlike a warning, a note does not make the point incomplete. One about the
	// backup as a whole has no path.
	Notes []Warning
	// Corrected holds the paths for which the first release had stored other content
	// than theirs. The new point has it right; earlier ones cannot be mended.
	Corrected []string
	// Damaged counts older chunks that were found to be damaged. Verify tells what they affect.
	Damaged int
}

// Backup adds the present state of the folder source to the store at a location,
// which it creates if need be. An error may come with a point: then the point is
// safe, and only the saving of space has failed.
func Backup(ctx context.Context, source, location string, opts Options, how BackupOptions) (BackupResult, error) {
	if err := scan.Await(ctx, source, how.Stalled); err != nil {
		return BackupResult{}, err
	}
	b, err := newBackup(source, how)
	if err != nil {
		return BackupResult{}, err
	}
	defer b.source.Close()
	if err := b.checkApart(location); err != nil {
		return BackupResult{}, err
	}
	if opts.CacheSize == 0 {
		opts.CacheSize = int64(2+2*min(runtime.GOMAXPROCS(0), 16)) << 20 // a backup reads old data once, in order, on every core
	}
	s, err := openAt(ctx, location, opts, b.openOrCreate)
	if errors.Is(err, ErrNoStore) && how.DryRun && !how.NoCreate {
		err = b.previewFirst(ctx)
		return b.result, err
	}
	if err != nil {
		return BackupResult{}, err
	}
	defer s.Close()
	err = s.backup(ctx, b)
	return b.result, err
}

// backup is one run of Backup.
type backup struct {
	BackupOptions
	source    *scan.Source
	rules     scan.Options
	began     time.Time
	meter     *progress.Meter
	result    BackupResult
	otherHost error  // says that the newest point is another machine's
	store     *Store // nil in a dry run for a store that does not exist yet
}

// The cache file that holds scan.Options.Confirmed.
const confirmedName = "confirmed"

func (s *Store) backup(ctx context.Context, b *backup) error {
	b.store = s
	b.rules.Skip = []string{s.repo.Folder(), s.repo.CacheRoot()}
	b.rules.Confirmed = s.repo.ReadCache(confirmedName)
	if b.DryRun {
		return s.preview(ctx, b)
	}
	before, unknown := s.shared.ApproximateSize(ctx)
	add := &command.AddPoint{Source: b}
	err := s.runner.Run(ctx, add, b.meter)
	if add.Added {
		b.result.BytesStored, b.result.Growth, b.result.Damaged = add.Stored, add.Stored, add.Damaged
		if after, failed := s.shared.ApproximateSize(ctx); unknown == nil && failed == nil {
			b.result.Growth = after - before
		}
	}
	if err != nil && add.Added {
		err = fmt.Errorf("the point %s is safely stored, but tidying up after it failed: %w", b.result.Point.Name, err)
	}
	return err
}

// Read implements intake.Source: it scans the source folder.
func (b *backup) Read(ctx context.Context, store intake.State, sink intake.Sink) (*intake.Point, error) {
	found, err := b.scan(ctx, store, sink)
	if err != nil {
		return nil, err
	}
	p := &intake.Point{Point: found.Point(), Next: found.Next(), Records: found.Records}
	if found.Abandoned {
		p.Used = bitset.Set{}
		found.Uses(p.Used.AddChunks)
	}
	p.ReadLive = found.LiveReader()
	p.Committed = func() {
		b.result.Point = pointOf(&p.Point)
		b.summarize(found)
		_ = b.store.repo.WriteCache(confirmedName, found.Confirmed()) // without it, some files are read once more
	}
	return p, b.stamp(&p.Point, store.Index)
}

func (b *backup) scan(ctx context.Context, store intake.State, sink intake.Sink) (*scan.Scan, error) {
	if err := b.checkFits(store.Index); err != nil {
		return nil, err
	}
	b.rules.Damaged, b.rules.PackIntact, b.rules.Far = store.Unusable, store.PackIntact, store.Far
	return scan.Run(ctx, b.source, store.Index, store.Keys, sink, b.rules)
}
