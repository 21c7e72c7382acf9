package versions

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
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
}

// The cache file that holds scan.Options.Confirmed.
const confirmedName = "confirmed"

func (s *Store) backup(ctx context.Context, b *backup) error {
	b.rules.Skip = []string{s.repo.Folder(), s.repo.CacheRoot()}
	b.rules.Confirmed = s.repo.ReadCache(confirmedName)
	if b.DryRun {
		return s.preview(ctx, b)
	}
	var err error
	if s.centre() != nil {
		err = s.backupAtCentre(ctx, b)
	} else {
		err = s.write(ctx, "backup", func(w *repo.Writer) error {
			if b.result.Point.Name != "" { // another writer came between the point and its deltas
				return nil
			}
			return s.backupTo(ctx, w, b)
		})
	}
	if err != nil && b.result.Point.Name != "" {
		err = fmt.Errorf("the point %s is safely stored, but tidying up after it failed: %w", b.result.Point.Name, err)
	}
	return err
}

func (s *Store) newRecoder(w *repo.Writer, meter *progress.Meter) *recode.Recoder {
	return &recode.Recoder{Writer: w, Reader: s.reader, Cap: s.chainCap, Meter: meter}
}

func (s *Store) backupTo(ctx context.Context, w *repo.Writer, b *backup) error {
	if err := b.checkFits(w.Index); err != nil {
		return err
	}
	in, err := intake.Begin(ctx, s.newRecoder(w, b.meter))
	if err != nil {
		return err
	}
	defer in.Close()
	b.rules.Damaged = in.Unusable
	found, err := scan.Run(ctx, b.source, w.Index, w.Keys, in, b.rules)
	if err != nil {
		return err
	}
	point, err := b.pointOf(found, w.Index)
	if err != nil {
		return err
	}
	b.meter.Stage("committing", 0, 0)
	if err := in.Commit(ctx, point); err != nil {
		return err
	}
	s.committed(b, found, &point.Point)
	b.result.BytesStored = in.Stored
	edited := found.Edited()
	in.Live = func(file uint64, p []byte, off int64) bool { return b.source.ReadAt(edited[file], p, off) }
	err = in.Tidy(ctx)
	b.result.Damaged = in.Found
	return err
}

// pointOf names and dates what a scan found.
func (b *backup) pointOf(found *scan.Scan, x *index.Index) (*intake.Point, error) {
	p := &intake.Point{Point: found.Point(), Next: found.Next(), Records: found.Records}
	if found.Abandoned {
		p.Used = bitset.Set{}
		found.Uses(p.Used.AddChunks)
	}
	return p, b.stamp(&p.Point, x)
}

// committed fills in the result for a point that is now in the log.
func (s *Store) committed(b *backup, found *scan.Scan, p *index.Point) {
	b.result.Point = pointOf(p)
	b.summarize(found)
	_ = s.repo.WriteCache(confirmedName, found.Confirmed()) // without it, some files are read once more
}
