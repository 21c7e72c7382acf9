package versions

import (
	"context"
	"fmt"
	"io/fs"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/restore"
)

// RestoreOptions says what to restore and how. The zero value restores a whole
// point and replaces nothing.
type RestoreOptions struct {
	// Paths, if any, are all that is restored. They are written as for History, and
	// keep their place under the destination.
	Paths []string
	// Overwrite replaces what exists, but never removes a folder that holds something.
	Overwrite bool
	// NumericOwners keeps the recorded numbers of owners, even where their names
	// have other numbers on this machine.
	NumericOwners bool
	// DryRun writes nothing, and reports what would be restored and what is in the way.
	DryRun   bool
	Progress func(Progress)
	// Restored, if set, is given, one call at a time, the path of each restored entry but a folder.
	Restored func(path string)
	// Warn is told, one call at a time, of each path that is not restored.
	Warn func(Warning)
}

// RestoreResult counts what Restore did.
type RestoreResult struct {
	// What was restored. Files are entries other than folders.
	Files, Folders, Bytes int64
	// What was not: because it exists, for another reason, or through damage to
	// the store. The warnings of the first match fs.ErrExist, and of the last ErrDamaged.
	Existing, Failed, Damaged int64
	// Unset has one error for each feature that this user or this filesystem could
	// not give, such as owners or ACLs. Device nodes and symlinks that could not be
	// made are explained here and counted as Failed, with no warning for each.
	Unset []error
}

// Restore writes the point with this number into the folder dest, which is made
// if need be. A file gets its name only when it is whole and checked, nothing is
// written outside dest, and all is on disk when Restore returns.
//
// A file that fails does not stop the rest, so look at the result too. A path that
// the point does not hold gives fs.ErrNotExist before anything is written.
func (s *Store) Restore(ctx context.Context, point uint64, dest string, opts RestoreOptions) (RestoreResult, error) {
	job := s.restoreJob(opts)
	job.Dest = dest
	var result restore.Result
	err := s.query(ctx, func(x *index.Index) (err error) {
		job.Index = x
		if job.Point, err = findPoint(x, point); err != nil {
			return err
		}
		if job.Wanted, err = selectPaths(x, job.Point, opts.Paths); err != nil {
			return err
		}
		result, err = restore.Run(ctx, job)
		return err
	})
	if err == nil && result.Damaged > 0 { // or was the point pruned meanwhile?
		err = s.query(ctx, func(x *index.Index) error {
			_, err := findPoint(x, point)
			return err
		})
	}
	return RestoreResult(result), err
}

func (s *Store) restoreJob(opts RestoreOptions) restore.Job {
	return restore.Job{
		Reader: s.reader, Store: s.repo.Folder(), Overwrite: opts.Overwrite, NumericOwners: opts.NumericOwners,
		DryRun: opts.DryRun, Meter: newMeter(opts.Progress), Done: opts.Restored,
		Warn: func(path string, err error) {
			if opts.Warn != nil {
				opts.Warn(Warning{Path: path, Err: err})
			}
		},
	}
}

func selectPaths(x *index.Index, p *index.Point, paths []string) (*restore.Selection, error) {
	wanted := &restore.Selection{}
	if len(paths) == 0 {
		found, err := wanted.Add(x, p.Number, "")
		if err == nil && !found {
			err = fault.Damaged("point " + p.Name + " has no root folder")
		}
		return wanted, err
	}
	c := catalog.New(x)
	for _, path := range paths {
		meaning, err := c.Meaning(path)
		if err != nil {
			return nil, err
		}
		// The name may have had another spelling at this point.
		spellings, err := c.Spellings(meaning)
		found := false
		for i := 0; i < len(spellings) && err == nil && !found; i++ {
			found, err = wanted.Add(x, p.Number, spellings[i])
		}
		if err != nil {
			return nil, err
		}
		if !found {
			return nil, fault.WithClass(fmt.Errorf("point %s does not hold %q; `yesterfs history` shows the points that do", p.Name, meaning), fs.ErrNotExist)
		}
	}
	return wanted, nil
}
