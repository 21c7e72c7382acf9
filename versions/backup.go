package versions

import (
	"context"
	"errors"
	"fmt"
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
	Exclude       []string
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
}

// BackupResult says what a backup did.
type BackupResult struct {
	Point   Point // Name is empty if no point was made
	Created bool  // the store is new
	// The lines of the change log, by kind.
	New, Updated, Deleted, Renamed int64
	BytesRead                      int64 // from the source
	BytesStored                    int64 // of new data, compressed
	// Warnings names the files that were skipped, or that changed while they were read.
	Warnings []Warning
	// Notes names what was passed over in .yesterfsignore files, such as a malformed
	// line. Unlike a warning, a note does not make the point incomplete.
	Notes []Warning
	// Damaged counts older chunks that were found to be damaged. Verify tells what they affect.
	Damaged int
}

// Backup adds the present state of the folder source to the store at a location,
// which it creates if need be. An error may come with a point: then the point is
// safe, and only the saving of space has failed.
func Backup(ctx context.Context, source, location string, opts Options, how BackupOptions) (BackupResult, error) {
	b, err := newBackup(source, how)
	if err != nil {
		return BackupResult{}, err
	}
	defer b.source.Close()
	if err := b.checkApart(location); err != nil {
		return BackupResult{}, err
	}
	if opts.CacheSize == 0 {
		opts.CacheSize = 6 << 20 // a backup reads old data once, in order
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
	source *scan.Source
	rules  scan.Options
	began  time.Time
	meter  *progress.Meter
	result BackupResult
	store  *Store // nil in a dry run for a store that does not exist yet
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
	add := &command.AddPoint{Source: b}
	err := s.runner.Run(ctx, add, b.meter)
	if add.Added {
		b.result.BytesStored, b.result.Damaged = add.Stored, add.Damaged
	}
	if err != nil && add.Added {
		err = fmt.Errorf("the point %s is safely stored, but tidying up after it failed: %w", b.result.Point.Name, err)
	}
	return err
}

// Read implements intake.Source: it scans the source folder.
func (b *backup) Read(ctx context.Context, store intake.State, sink scan.Sink) (*intake.Point, error) {
	found, err := b.scan(ctx, store, sink)
	if err != nil {
		return nil, err
	}
	p := &intake.Point{Point: found.Point(), Next: found.Next(), Records: found.Records}
	if found.Abandoned {
		p.Used = bitset.Set{}
		found.Uses(p.Used.AddChunks)
	}
	edited := found.Edited()
	p.ReadLive = func(file uint64, data []byte, off int64) bool { return b.source.ReadAt(edited[file], data, off) }
	p.Committed = func() {
		b.result.Point = pointOf(&p.Point)
		b.summarize(found)
		_ = b.store.repo.WriteCache(confirmedName, found.Confirmed()) // without it, some files are read once more
	}
	return p, b.stamp(&p.Point, store.Index)
}

func (b *backup) scan(ctx context.Context, store intake.State, sink scan.Sink) (*scan.Scan, error) {
	if err := b.checkFits(store.Index); err != nil {
		return nil, err
	}
	b.rules.Damaged = store.Unusable
	return scan.Run(ctx, b.source, store.Index, store.Keys, sink, b.rules)
}
