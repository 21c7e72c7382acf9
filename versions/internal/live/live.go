// Package live works on a file or folder of the source as it is now: it finds the
// version that differs from it, compares the two, and puts versions back in place.
//
//	p := &live.Path{Index: x, Reader: reader, Keys: keys, Location: location}
//	previous, err := p.Previous(ctx)
//	result, err := p.Revert(ctx, previous, options)
//
// A live file equals a version only if its bytes match the version's hashes.
// Times and sizes are never taken as proof.
package live

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// Path is a path of the live source that some point holds. It serves one call, on one goroutine.
type Path struct {
	catalog.Location
	Index   *index.Index
	Catalog *catalog.Catalog
	Reader  *read.Reader
	Keys    *seal.Keys
	// Filter knows what a backup would leave out. It is nil if the source is not there.
	Filter *scan.Filter
}

// onDisk returns the absolute path for one from the top of the source.
func (p *Path) onDisk(path string) string { return filepath.Join(p.Root, path) }

func (p *Path) leavesOut(path string, isDir bool) bool {
	return p.Filter != nil && path != "" && p.Filter.LeavesOut(path, isDir)
}

// describe returns a live file's type, size and so on in the form of an entry, or nil if it is absent.
func (p *Path) describe(path string) (*index.Entry, error) {
	var st unix.Stat_t
	name, stat := p.onDisk(path), unix.Lstat
	if path == "" {
		stat = unix.Stat // The source may be reached through a symlink.
	}
	if err := stat(name, &st); errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENOTDIR) {
		return nil, nil
	} else if err != nil {
		return nil, &fs.PathError{Op: "stat", Path: name, Err: err}
	}
	e := &index.Entry{Name: filepath.Base(name), Hint: index.Hint{Inode: st.Ino}, State: index.State{
		Mode: st.Mode, UID: st.Uid, GID: st.Gid, Links: 1, Size: st.Size, Device: st.Rdev,
		Mtime: index.Time{Sec: st.Mtim.Sec, Nsec: uint32(st.Mtim.Nsec)},
	}}
	var err error
	if e.Type() == unix.S_IFLNK {
		e.Target, err = os.Readlink(name)
	}
	return e, err
}

// Newest returns the last version that was kept.
func (p *Path) Newest() (newest catalog.Version, err error) {
	err = p.Catalog.Recent(p.Path, func(v catalog.Version) (bool, error) {
		newest = v
		return false, nil
	})
	return newest, err
}

// Previous returns the newest version whose content differs from the live one. It
// has no Entry if there is none.
func (p *Path) Previous(ctx context.Context) (catalog.Version, error) {
	newest, err := p.Newest()
	if err != nil {
		return catalog.Version{}, err
	}
	if newest.IsDir() {
		return p.previousFolder(ctx)
	}
	return p.firstVersion(ctx, p.Path, false)
}

// Current returns the newest version of a file that equals the live one. It has no
// Entry if there is none.
func (p *Path) Current(ctx context.Context) (catalog.Version, error) {
	return p.firstVersion(ctx, p.Path, true)
}

// firstVersion returns the newest version of a file that is, or is not, equal to the live one.
func (p *Path) firstVersion(ctx context.Context, path string, equal bool) (found catalog.Version, err error) {
	e, err := p.describe(path)
	if err != nil {
		return found, err
	}
	file := p.newFile(path, e)
	err = p.Catalog.Recent(path, func(v catalog.Version) (bool, error) {
		same, err := file.equals(ctx, v.Entry)
		if !v.IsDir() && same == equal {
			found = v
		}
		return found.Entry == nil, err
	})
	return found, err
}

var errDiffers = errors.New("a difference was found")

// previousFolder reads the live folder once. While it equals one point, the point
// before can be compared with that one, in the index alone.
func (p *Path) previousFolder(ctx context.Context) (catalog.Version, error) {
	var equal *catalog.Version
	points := p.Index.Points()
	for i := range slices.Backward(points) {
		v, err := p.Catalog.At(p.Path, &points[i])
		if err != nil || v.Entry == nil && equal != nil {
			return catalog.Version{}, err
		}
		if v.Entry == nil { // The folder had gone by then.
			continue
		}
		err = p.Compare(ctx, v, equal, func(d Difference) error {
			if d.ModeOnly || !d.HasFile() {
				return nil
			}
			return errDiffers
		})
		if errors.Is(err, errDiffers) {
			return v, nil
		} else if err != nil {
			return catalog.Version{}, err
		}
		equal = &v
	}
	return catalog.Version{}, nil
}
