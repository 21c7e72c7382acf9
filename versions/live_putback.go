package versions

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/live"
)

// PutBackOptions says how Revert and Undelete write into the source.
type PutBackOptions struct {
	DryRun bool // change nothing
	// SetAside is given, one call at a time, the absolute path of each file that Revert is
	// about to replace and whose content the store cannot give back. It must move the file
	// to safety, except in a dry run. Without it, or if it fails, the file stays.
	SetAside func(path string) error
	Progress func(Progress)
	// Warn is told, one call at a time, of each path that could not be put back.
	Warn func(Warning)
}

// PutBackResult says what Revert or Undelete did. Its paths are the live ones, from the top of the source.
type PutBackResult struct {
	RestoreResult
	// Restored holds the entries other than folders, in order of path.
	Restored []Version
	// Skipped holds the files that were left as they are on purpose, each with the reason.
	Skipped []Warning
	// OnAbsentDrive counts those of them whose drive is not mounted.
	OnAbsentDrive int64
}

// Revert puts a version back in place, with the care of Restore. In a folder it writes
// only what differs in content or permissions, and skips what the version lacks.
func (p *LivePath) Revert(ctx context.Context, to Version, opts PutBackOptions) (PutBackResult, error) {
	if !to.Exists() {
		return PutBackResult{}, fault.WithClass(fmt.Errorf("point %s does not hold %q", to.Point.Name, p.Path), fs.ErrNotExist)
	}
	return p.putBack(ctx, opts, func(l *live.Path, how live.Options) (live.Result, error) {
		v, err := to.stored(l.Index)
		if err != nil {
			return live.Result{}, err
		}
		return l.Revert(ctx, v, how)
	})
}

// Undelete brings back, each in its last version, the files at or below the path that
// were deleted after the point numbered since, or at any time if that is 0. It overwrites
// nothing, and skips what was only moved, is excluded now, or lies on an absent drive.
func (p *LivePath) Undelete(ctx context.Context, since uint64, opts PutBackOptions) (PutBackResult, error) {
	return p.putBack(ctx, opts, func(l *live.Path, how live.Options) (live.Result, error) { return l.Undelete(ctx, since, how) })
}

func (p *LivePath) putBack(ctx context.Context, opts PutBackOptions, run func(*live.Path, live.Options) (live.Result, error)) (result PutBackResult, err error) {
	how := live.Options{
		Job: p.store.restoreJob(RestoreOptions{DryRun: opts.DryRun, Progress: opts.Progress, Warn: opts.Warn}),
		SetAside: func(path string) error {
			if opts.SetAside == nil {
				return errors.New("no point holds its present content, so it was left as it is")
			}
			return opts.SetAside(filepath.Join(p.Root, path))
		},
		Skipped: func(path string, why error) {
			if result.Skipped = append(result.Skipped, Warning{Path: path, Err: why}); errors.Is(why, live.ErrAbsentDrive) {
				result.OnAbsentDrive++
			}
		},
	}
	err = p.filtered(ctx, true, func(l *live.Path) error {
		done, err := run(l, how)
		result.RestoreResult = RestoreResult(done.Result)
		for _, v := range done.Restored {
			result.Restored = append(result.Restored, versionOf(v))
		}
		return err
	})
	return result, err
}
