package live

import (
	"cmp"
	"context"
	"math"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
)

// searchLimit is how many names outside the path are looked at in search of moved
// files, the nearest first. A file that is missed comes back as a second copy.
const searchLimit = 4000

// moveSearch looks for files of the newest point that have been moved since. No
// backup has seen those moves, so they are found among the live names that are new.
type moveSearch struct {
	*Path
	ctx     context.Context
	newest  uint64
	byInode map[uint64][]catalog.Version
	byLook  map[look][]catalog.Version
	moved   map[string]bool
	wanted  int
	budget  int
}

// look is what a move keeps, even from one filesystem to another.
type look struct {
	size  int64
	mtime index.Time
}

func lookOf(e *index.Entry) look { return look{e.Size, e.Mtime} }

// findMoved returns the paths of those missing files and folders that are now elsewhere in the source.
func (p *Path) findMoved(ctx context.Context, missing []catalog.Version) (map[string]bool, error) {
	points := p.Index.Points()
	s := moveSearch{
		Path: p, ctx: ctx, newest: points[len(points)-1].Number, budget: math.MaxInt,
		byInode: map[uint64][]catalog.Version{}, byLook: map[look][]catalog.Version{}, moved: map[string]bool{},
	}
	for _, v := range missing {
		if v.To != 0 {
			continue
		}
		s.byInode[v.Hint.Inode] = append(s.byInode[v.Hint.Inode], v)
		if s.wanted++; !v.IsDir() {
			s.byLook[lookOf(v.Entry)] = append(s.byLook[lookOf(v.Entry)], v)
		}
	}
	for dir, searched := p.Path, ""; ; dir, searched = parentOf(dir), dir {
		stored, err := p.Catalog.EntryAt(dir, s.newest)
		if err == nil {
			err = s.search(dir, stored, searched)
		}
		if s.budget = min(s.budget, searchLimit); err != nil || dir == "" || !s.more() {
			return s.moved, cmp.Or(err, ctx.Err())
		}
	}
}

// more counts one name, and reports whether the search should go on.
func (s *moveSearch) more() bool {
	s.budget--
	return s.budget > 0 && len(s.moved) < s.wanted && s.ctx.Err() == nil
}

// search goes through a live folder, except for one path in it. stored is what the
// newest point has there, if anything. What cannot be read is passed over.
func (s *moveSearch) search(dir string, stored *index.Entry, except string) (failed error) {
	folder, _ := s.describe(dir)
	if folder == nil || !folder.IsDir() || len(s.moved) == s.wanted {
		return nil
	}
	skips := func(path string, isDir bool) bool {
		return path == except || catalog.InTrash(path) || s.leavesOut(path, isDir)
	}
	if stored != nil && stored.IsDir() && stored.Mtime == folder.Mtime { // No name has been added here.
		if stored.Links <= 2 {
			return nil
		}
		err := s.Index.List(stored.ID, s.newest, "", func(e *index.Entry) bool {
			if path := catalog.Join(dir, e.Name); e.IsDir() && !skips(path, true) {
				failed = s.search(path, e, "")
			}
			return failed == nil && s.more()
		})
		return cmp.Or(err, failed)
	}
	listing, _ := os.ReadDir(s.onDisk(dir))
	for i := 0; i < len(listing) && failed == nil && s.more(); i++ {
		if path := catalog.Join(dir, listing[i].Name()); !skips(path, listing[i].IsDir()) {
			failed = s.examine(path, stored)
		}
	}
	return failed
}

// examine looks at a live name in a folder that has changed.
func (s *moveSearch) examine(path string, parent *index.Entry) error {
	e, _ := s.describe(path)
	if e == nil {
		return nil
	}
	var stored *index.Entry
	if parent != nil {
		if old, found, err := s.Index.Lookup(parent.ID, e.Name, s.newest); err != nil {
			return err
		} else if found {
			stored = &old
		}
	}
	if stored == nil || stored.Hint.Inode != e.Hint.Inode && lookOf(stored) != lookOf(e) {
		s.match(path, e)
	}
	if e.IsDir() {
		return s.search(path, stored, "")
	}
	return nil
}

// match notes which missing file, if any, a new name is.
func (s *moveSearch) match(path string, e *index.Entry) {
	for _, v := range s.byInode[e.Hint.Inode] {
		if !s.moved[v.Path] && v.Type() == e.Type() && bornBy(s.onDisk(path), v.Hint.Ctime) {
			s.moved[v.Path] = true
			return
		}
	}
	file := s.newFile(path, e)
	for _, v := range s.byLook[lookOf(e)] {
		if s.moved[v.Path] || !s.more() {
			continue
		}
		if same, _ := file.equals(s.ctx, v.Entry); same {
			s.moved[v.Path] = true
			return
		}
	}
}

// bornBy reports whether a file is known to have existed at some time. Without that
// an inode number proves nothing, since a deleted file's is soon given to a new one.
func bornBy(path string, t index.Time) bool {
	var st unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, path, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_BTIME, &st)
	return err == nil && st.Mask&unix.STATX_BTIME != 0 && st.Btime.Sec > 0 &&
		!time.Unix(st.Btime.Sec, int64(st.Btime.Nsec)).After(time.Unix(t.Sec, int64(t.Nsec)))
}
