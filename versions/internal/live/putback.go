package live

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
	"github.com/yesterfs/yesterfs/versions/internal/restore"
)

// Options says how versions are put back. Its paths are from the top of the source.
type Options struct {
	// Job has the settings for writing: Store, DryRun, Meter and Warn.
	Job restore.Job
	// SetAside is given each live file that is about to be replaced, and whose content no point holds.
	SetAside func(path string) error
	// Skipped is told of each file that is left as it is on purpose, and why.
	Skipped func(path string, why error)
}

// Why a file is skipped.
var (
	ErrNewer       = errors.New("it is not in that point")
	ErrMoved       = errors.New("it was only moved")
	ErrExcluded    = errors.New("it is excluded now")
	ErrAbsentDrive = errors.New("its drive is not mounted")
)

// Result says what was put back.
type Result struct {
	restore.Result
	// Restored holds the entries other than folders, by their live paths and in that order.
	Restored []catalog.Version
}

// Revert makes the live file or folder what a version was. It deletes nothing: what
// the version lacks is skipped with ErrNewer.
func (p *Path) Revert(ctx context.Context, to catalog.Version, opts Options) (Result, error) {
	var wanted []catalog.Version
	err := p.Compare(ctx, to, nil, func(d Difference) error {
		if d.Old != nil {
			wanted = append(wanted, catalog.Version{Entry: d.Old, Path: d.Path, Point: to.Point})
		} else if d.HasFile() {
			opts.Skipped(d.Path, ErrNewer)
		}
		return nil
	})
	if err != nil {
		return Result{}, err
	}
	opts.Job.Overwrite = true
	return p.putBack(ctx, wanted, nil, opts)
}

// mostSyncedSingly is the number of entries up to which each is synced by itself.
const mostSyncedSingly = 64

// putBack writes versions, a folder before what it holds, to their paths. folders
// describes those on the way, in case they are missing.
func (p *Path) putBack(ctx context.Context, wanted []catalog.Version, folders map[string]*index.Entry, opts Options) (result Result, err error) {
	if wanted, err = p.withoutAbsentDrives(wanted, opts); err != nil || len(wanted) == 0 {
		return result, err
	}
	// Starting no higher than need be spares the user the right to write anywhere above.
	top := p.nearestFolder(wanted[0].Path != p.Path || wanted[0].IsDir())
	plan := plan{Path: p, top: top, folders: folders, versions: map[string]catalog.Version{}}
	job := opts.Job
	job.Index, job.Reader, job.Dest, job.Wanted = p.Index, p.Reader, p.onDisk(top), &plan.Selection
	job.Point, job.SyncEach = wanted[0].Point, len(wanted) <= mostSyncedSingly
	for _, v := range wanted {
		if err := plan.add(v, true); err != nil {
			return result, err
		}
	}
	job.Warn = func(path string, err error) { opts.Job.Warn(catalog.Join(top, path), err) }
	job.Done = func(path string) { result.Restored = append(result.Restored, plan.versions[catalog.Join(top, path)]) }
	var oneAtATime sync.Mutex
	job.Replacing = func(path string) error {
		oneAtATime.Lock()
		defer oneAtATime.Unlock()
		path = catalog.Join(top, path)
		if e, err := p.describe(path); err != nil || e == nil || e.IsDir() || p.isStored(ctx, path) {
			return err
		}
		return opts.SetAside(path)
	}
	result.Result, err = restore.Run(ctx, job)
	slices.SortFunc(result.Restored, func(a, b catalog.Version) int { return strings.Compare(a.Path, b.Path) })
	return result, err
}

// withoutAbsentDrives keeps a drive's files from landing on the disk under its mount point.
func (p *Path) withoutAbsentDrives(wanted []catalog.Version, opts Options) (kept []catalog.Version, err error) {
	type folderAt struct {
		path  string
		point *index.Point
	}
	known := map[folderAt]bool{}
	for _, v := range wanted {
		// A mount point is noted in the points that were made while its drive was there.
		points := p.Index.Span(v.From, v.To)
		at := folderAt{v.Path, &points[len(points)-1]}
		if !v.IsDir() {
			at.path = parentOf(v.Path)
		}
		absent, found := known[at]
		if !found {
			if absent, err = p.Filter.OnAbsentDrive(p.Index, at.point, at.path); err != nil {
				return nil, err
			}
			known[at] = absent
		}
		if !absent {
			kept = append(kept, v)
		} else if !v.IsDir() {
			opts.Skipped(v.Path, ErrAbsentDrive)
		}
	}
	return kept, nil
}

// nearestFolder returns the path itself if it is a folder and is to stay one, or else
// the nearest that exists above it.
func (p *Path) nearestFolder(staysFolder bool) string {
	if e, _ := p.describe(p.Path); staysFolder && e != nil && e.IsDir() {
		return p.Path
	}
	dir := parentOf(p.Path)
	for ; dir != ""; dir = parentOf(dir) {
		if _, err := os.Lstat(p.onDisk(dir)); err == nil {
			break
		}
	}
	return dir
}

func parentOf(path string) string { return path[:max(strings.LastIndexByte(path, '/'), 0)] }

// plan builds the selection for a restore into the folder top.
type plan struct {
	*Path
	restore.Selection
	top      string
	folders  map[string]*index.Entry
	versions map[string]catalog.Version // what has been added, by path
}

func (p *plan) add(v catalog.Version, itself bool) error {
	if dir := parentOf(v.Path); v.Path != p.top && p.versions[dir].Entry == nil {
		e, err := p.folderOnTheWay(dir)
		if err == nil {
			err = p.add(catalog.Version{Entry: e, Path: dir}, false)
		}
		if err != nil {
			return err
		}
	}
	p.versions[v.Path] = v
	p.Put(strings.TrimPrefix(v.Path, p.top), v.Entry, itself)
	return nil
}

// folderOnTheWay returns the metadata that a folder gets if it has to be made.
func (p *plan) folderOnTheWay(path string) (*index.Entry, error) {
	if e := p.folders[path]; e != nil {
		return e, nil
	}
	found := &index.Entry{State: index.State{Mode: unix.S_IFDIR | 0o700, UID: uint32(os.Getuid()), GID: uint32(os.Getgid())}}
	if e, err := p.describe(path); err != nil || e != nil {
		return found, err
	}
	return found, p.Catalog.Recent(path, func(v catalog.Version) (bool, error) {
		if v.IsDir() {
			*found = *v.Entry
		}
		return !v.IsDir(), nil
	})
}
