package restore

import (
	"errors"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/eintr"
)

// folder is a folder in the destination.
type folder struct {
	parent   *folder
	name     string
	state    index.State
	children []*folder

	*descriptor // while a pass is in the folder

	fresh    bool   // this run made it, so no name in it is taken
	exact    bool   // it is to get the recorded metadata
	inherits bool   // it has a default ACL, which whatever is made in it picks up
	relock   uint32 // if not 0, its mode before it was opened up
}

// names returns the way to the folder from the destination.
func (f *folder) names() []string {
	var names []string
	for ; f.parent != nil; f = f.parent {
		names = append(names, f.name)
	}
	slices.Reverse(names)
	return names
}

func (f *folder) pathOf(name string) string { return strings.Join(append(f.names(), name), "/") }

func openFolder(dir int, name string) (int, error) {
	return openat(dir, name, unix.O_RDONLY|unix.O_DIRECTORY)
}

// enter makes a folder, or opens the one that is there. Whole says that it is
// wanted for itself, and not just on the way to something in it.
func (r *run) enter(parent *folder, e *index.Entry, whole bool) (*folder, error) {
	f := &folder{parent: parent, name: e.Name, state: e.State, fresh: true}
	mkdir := func() error { return eintr.Retry(func() error { return unix.Mkdirat(parent.fd, e.Name, 0o700) }) }
	var st unix.Stat_t
	err := mkdir()
	if errors.Is(err, unix.EEXIST) {
		switch err = lstatat(parent.fd, e.Name, &st); {
		case err != nil:
		case r.store.is(&st):
			err = errInStore
		case st.Mode&unix.S_IFMT == unix.S_IFDIR:
			f.fresh = false
		case !r.Overwrite:
			err = errNotFolder
		default:
			if err = r.replacing(parent, e.Name); err != nil {
				break
			}
			if err = unix.Unlinkat(parent.fd, e.Name, 0); err == nil || errors.Is(err, unix.ENOENT) {
				err = mkdir()
			}
		}
	}
	if err != nil {
		return nil, err
	}
	f.exact = f.fresh || r.Overwrite && whole
	fd, err := openFolder(parent.fd, e.Name)
	if errors.Is(err, unix.EACCES) && r.mayUnlock(f, &st) && chmodat(parent.fd, e.Name, st.Mode&0o7777|0o700) == nil {
		fd, err = openFolder(parent.fd, e.Name)
	}
	if err != nil {
		return nil, err
	}
	f.descriptor = newDescriptor(fd)
	if !f.fresh || parent.inherits {
		r.adopt(f, &st)
	}
	parent.children = append(parent.children, f)
	return f, nil
}

// mayUnlock reports whether a folder that was there keeps its owner, who wants it
// overwritten, from writing in it.
func (r *run) mayUnlock(f *folder, st *unix.Stat_t) bool {
	return r.Overwrite && !f.fresh && st.Mode&0o700 != 0o700 && st.Uid != 0 && int(st.Uid) == os.Geteuid()
}

// adopt deals with what an open folder has from before this run, or from its parent.
func (r *run) adopt(f *folder, st *unix.Stat_t) {
	if r.mayUnlock(f, st) && unix.Fchmod(f.fd, st.Mode&0o7777|0o700) == nil {
		f.relock = st.Mode
	}
	if f.fresh {
		r.dropInherited(handle{fd: f.fd}, accessACL, defaultACL)
	}
	_, err := unix.Fgetxattr(f.fd, defaultACL, nil)
	f.inherits = err == nil
}

// finishSubfolders sets the metadata of all the folders below an open one, children first.
func (r *run) finishSubfolders(f *folder, depth int) {
	for _, child := range f.children {
		fd, err := openFolder(f.fd, child.name)
		if err != nil {
			r.fail(f, &index.Entry{Name: child.name, State: child.state}, err)
			continue
		}
		child.descriptor = newDescriptor(fd)
		r.descend(child, depth, func() { r.finishSubfolders(child, depth+1) })
		r.finish(child)
		if !child.fresh && !r.SyncEach && r.ctx.Err() == nil && !sameFilesystem(f.fd, child.fd) { // Run syncs only the destination's own.
			if err := syncFilesystem(child.fd); err != nil {
				r.stop(errUnsynced(r.Dest+"/"+f.pathOf(child.name), err))
			}
		}
		child.release()
		r.folders.Add(1)
	}
}

// finish sets the metadata of an open folder.
func (r *run) finish(f *folder) {
	h := handle{fd: f.fd}
	if f.exact && !f.fresh {
		r.dropOthers(h, &f.state)
	}
	if f.exact {
		r.setMetadata(h, &f.state)
	} else if f.relock != 0 {
		r.unset(permissions, unix.Fchmod(f.fd, f.relock&0o7777))
	}
	if r.SyncEach {
		// Some filesystems cannot sync a folder, and need not.
		if err := eintr.Retry(func() error { return unix.Fsync(f.fd) }); err != nil && !isAny(err, unix.EINVAL, unix.EOPNOTSUPP) {
			r.stop(errUnsynced(r.Dest, err))
		}
	}
}

// cursor reopens folders after the first pass, and keeps the last one open.
type cursor struct {
	root, at *folder
	fd       int
}

func (c *cursor) open(f *folder) (int, error) {
	if f == c.at {
		return c.fd, nil
	}
	c.close()
	fd, err := openFolder(c.root.fd, ".")
	for _, name := range f.names() {
		if err != nil {
			break
		}
		parent := fd
		fd, err = openFolder(parent, name)
		unix.Close(parent)
	}
	if err == nil {
		c.at, c.fd = f, fd
	}
	return fd, err
}

func (c *cursor) close() {
	if c.at != nil {
		unix.Close(c.fd)
		c.at = nil
	}
}
