package versions

import (
	"context"
	"errors"
	"fmt"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
)

// CompareOptions says how to compare a source with a store. Its fields are as in BackupOptions.
type CompareOptions struct {
	Progress func(Progress)
	Stalled  func(path string)
}

// SourceComparison is what CompareSource found.
type SourceComparison struct {
	Point        Point // the newest
	Files, Bytes int64 // that were read from the source
	// Differing holds the paths whose content is not what the point holds, although
	// their metadata is. Either side may have the good version.
	Differing []string
	// Warnings names what could not be read.
	Warnings []Warning
}

// CompareSource reads the files of the folder source that look unchanged since the
// newest point, and compares them with it. That finds what a backup cannot see: a
// write through a memory map, or rot on the source's own disk. It changes nothing.
func (s *Store) CompareSource(ctx context.Context, source string, opts CompareOptions) (result SourceComparison, err error) {
	if err := scan.Await(ctx, source, opts.Stalled); err != nil {
		return result, err
	}
	live, err := scan.OpenSource(source)
	if err != nil {
		return result, err
	}
	defer live.Close()
	if _, err := s.Refresh(ctx); err != nil {
		return result, err
	}
	err = s.query(ctx, func(x *index.Index) error {
		points := x.Points()
		if len(points) == 0 {
			return errors.New("the store has no point to compare the source with; `yesterfs backup` makes one")
		}
		newest := &points[len(points)-1]
		found, err := scan.Compare(ctx, live, x, newest, s.repo.Keys,
			scan.Options{Confirmed: s.repo.ReadCache(confirmedName), Meter: newMeter(opts.Progress), Stalled: opts.Stalled})
		result = SourceComparison{Point: pointOf(newest), Files: found.Files, Bytes: found.Bytes, Differing: found.Differing}
		for _, w := range found.Warnings {
			result.Warnings = append(result.Warnings, Warning(w))
		}
		if err == nil && found.Present == 0 && found.Missing > 0 {
			err = fmt.Errorf("%s holds nothing of the newest point, which is a backup of %s; check the path, and that its drive is mounted",
				live.Path, newest.Source)
		}
		return err
	})
	return result, err
}
