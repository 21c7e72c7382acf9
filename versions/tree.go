package versions

import (
	"context"
	"io/fs"
	"iter"
	"time"

	"github.com/yesterfs/yesterfs/index"
)

// RootID is the ID of the source folder, in every point.
const RootID = index.RootID

// Entry is a file, folder, symlink or special file as one point holds it.
type Entry struct {
	Dir       uint64 // the ID of its folder; 0 for the root
	Name      string // any bytes but / and NUL; empty for the root
	ID        uint64 // stays with it through edits and renames; below 1<<40
	Mode      uint32 // st_mode: type and permissions
	UID, GID  uint32
	Links     uint32 // st_nlink, counting only names in the point
	LinkGroup uint64 // if not 0, shared by the names of one hard-linked file; below 1<<40
	Mtime     time.Time
	Size      int64  // of a regular file, or of a symlink's target
	Device    uint64 // st_rdev
	Target    string // of a symlink

	content index.Content
	xattrs  index.Xattrs
}

func entryOf(e *index.Entry) Entry {
	return Entry{
		Dir: e.Dir, Name: e.Name, ID: e.ID, Mode: e.Mode, UID: e.UID, GID: e.GID, Links: e.Links, LinkGroup: e.Group,
		Mtime: time.Unix(e.Mtime.Sec, int64(e.Mtime.Nsec)), Size: e.Size, Device: e.Device, Target: e.Target,
		content: e.Content, xattrs: e.Xattrs,
	}
}

// DataSize returns the size of a regular file without its holes.
func (e *Entry) DataSize() int64 {
	if e.content == "" {
		return 0
	}
	size := e.Size
	for run := range e.content.Runs() {
		size -= min(run.Hole, size)
	}
	return size
}

// Xattrs yields the name and value of each extended attribute, ACLs among them.
func (e *Entry) Xattrs() iter.Seq2[string, string] { return e.xattrs.All() }

// Lookup returns a name in the folder with ID dir, at the point with this number.
// The root is the empty name in folder 0. An absent name gives fs.ErrNotExist.
func (s *Store) Lookup(ctx context.Context, point, dir uint64, name string) (entry Entry, err error) {
	err = s.query(ctx, func(x *index.Index) error {
		if _, err := findPoint(x, point); err != nil {
			return err
		}
		e, found, err := x.Lookup(dir, name, point)
		if err == nil && !found {
			return fs.ErrNotExist
		}
		entry = entryOf(&e)
		return err
	})
	return entry, err
}

// List calls visit, in byte order, for each entry of a folder whose name sorts
// after the given one, until visit returns false. The entry is valid during the
// call only.
func (s *Store) List(ctx context.Context, point, dir uint64, after string, visit func(*Entry) bool) error {
	return s.query(ctx, func(x *index.Index) error {
		if _, err := findPoint(x, point); err != nil {
			return err
		}
		var entry Entry
		return x.List(dir, point, after, func(e *index.Entry) bool {
			entry = entryOf(e)
			return visit(&entry)
		})
	})
}
