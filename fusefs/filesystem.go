package fusefs

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/versions"
)

// filesystem answers the kernel's requests from a store.
type filesystem struct {
	readOnly
	ctx     context.Context // ends with the mount
	store   *versions.Store
	opts    Options
	kernel  *fuse.Server
	can     uint64 // the kernel's capabilities
	owner   fuse.Owner
	started time.Time

	paths   *pathTable
	inodes  *inodeNumbers
	files   *openFiles
	stalls  stallGuard
	pusher  *pusher
	history folderSet // those of history/ that the kernel has looked into
	faults  faultLog
	idle    idleState
	trouble error // with the store as a whole; only watch touches it

	top        atomic.Pointer[topLevel]
	loadingTop sync.Mutex
}

func newFilesystem(ctx context.Context, store *versions.Store, opts Options) *filesystem {
	f := &filesystem{
		readOnly: readOnly{fuse.NewDefaultRawFileSystem()},
		ctx:      ctx, store: store, opts: opts, started: time.Now(),
		owner: fuse.Owner{Uid: uint32(os.Getuid()), Gid: uint32(os.Getgid())},
		paths: newPathTable(), inodes: newInodeNumbers(), files: newOpenFiles(),
		stalls: stallGuard{received: bytesReceived}, idle: idleState{wake: make(chan struct{}, 1)},
	}
	f.pusher = newPusher(f)
	return f
}

// An item is a name in a folder of the mount.
type item struct {
	name   string
	node   node
	entry  *versions.Entry // nil for a folder that cannot be described
	cursor pathID          // an ID with this name, after which a listing can go on
}

// A folder is one of the ways in which the mount makes up a folder.
type folder interface {
	// lookup gives fs.ErrNotExist for an absent name.
	lookup(dir node, name string) (node, versions.Entry, error)
	// list visits the names after the given one in byte order, until visit returns false.
	list(dir node, after string, visit func(item) bool) error
}

func (f *filesystem) folder(dir node) folder {
	switch {
	case dir.inPoint():
		return pointFolder{f}
	case dir.kind() == kindHistory:
		return historyFolder{f}
	}
	return topFolder{f}
}

// entry describes a node. One that a prune has removed gives versions.ErrNoPoint.
func (f *filesystem) entry(n node) (e versions.Entry, err error) {
	switch n.kind() {
	case kindDay, kindPoint, kindVersion:
		s := f.paths.key(n.pathID())
		e, err = f.store.Lookup(f.ctx, n.point(), s.dir, s.name)
	case kindHistory:
		e, err = historyFolder{f}.entry(n)
	default:
		e, err = topFolder{f}.entry(n)
	}
	if errors.Is(err, fs.ErrNotExist) && !errors.Is(err, versions.ErrDamaged) {
		err = versions.ErrNoPoint
	}
	return e, err
}

// lifetime returns how many seconds the kernel may keep what it is told of a node, or
// of a name in it.
func (f *filesystem) lifetime(n node) uint64 {
	switch n.kind() {
	case kindVersion, kindHistory: // There are too many names here to tell the kernel of each change.
		return 1
	case kindTop, kindPoints, kindCheckpoints: // The kernel is told of changes, but only until the mount sleeps.
		return uint64(f.opts.idleAfter.Seconds() * 0.8)
	}
	return 365 * 24 * 60 * 60 // A point never changes.
}

const (
	blockSize  = 4096
	sectorSize = 512
	// glibc lists a folder through a buffer of its st_blksize. Once it has freed one this
	// large, malloc stops mapping and unmapping the buffer that cp takes for every file.
	listingSize = 256 << 10
)

// inode returns st_ino, which the names of a hard-linked file share within one folder of a day or point.
func (f *filesystem) inode(n node, e *versions.Entry) uint64 {
	if e.LinkGroup != 0 && n.inPoint() {
		n = n.at(f.paths.intern(pathKey{dir: e.LinkGroup}))
	}
	return f.inodes.of(n)
}

func (f *filesystem) fillAttr(n node, e *versions.Entry, out *fuse.Attr) {
	seconds, nanoseconds := uint64(e.Mtime.Unix()), uint32(e.Mtime.Nanosecond())
	major, minor := unix.Major(e.Device), unix.Minor(e.Device)
	*out = fuse.Attr{
		Ino: f.inode(n, e), Mode: e.Mode, Nlink: max(e.Links, 1), Owner: fuse.Owner{Uid: e.UID, Gid: e.GID},
		Atime: seconds, Mtime: seconds, Ctime: seconds,
		Atimensec: nanoseconds, Mtimensec: nanoseconds, Ctimensec: nanoseconds,
		Rdev: minor&0xff | major<<8 | minor&^0xff<<12, Blksize: blockSize,
	}
	if n.kind() == kindVersion {
		out.Nlink = 1
	}
	switch e.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		out.Size, out.Blocks = uint64(e.Size), blocks(e.DataSize())*(blockSize/sectorSize)
	case unix.S_IFDIR:
		out.Size, out.Blocks, out.Blksize = blockSize, blockSize/sectorSize, listingSize
	case unix.S_IFLNK:
		out.Size = uint64(len(f.target(n, e)))
	}
}

func blocks(size int64) uint64 { return (uint64(size) + blockSize - 1) / blockSize }

func (f *filesystem) fillEntry(dir, n node, e *versions.Entry, out *fuse.EntryOut) {
	out.NodeId, out.EntryValid, out.AttrValid = uint64(n), min(f.lifetime(dir), f.lifetime(n)), f.lifetime(n)
	f.fillAttr(n, e, &out.Attr)
}

func (f *filesystem) Init(kernel *fuse.Server) {
	f.kernel, f.can = kernel, kernel.KernelSettings().Flags64()
}

func (f *filesystem) Lookup(interrupt <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	dir := node(in.NodeId)
	f.used(dir, interrupt)
	n, e, err := f.folder(dir).lookup(dir, name)
	if errors.Is(err, fs.ErrNotExist) && !errors.Is(err, versions.ErrDamaged) {
		out.EntryValid = f.lifetime(dir) // Node 0, unlike ENOENT, is remembered.
		return fuse.OK
	}
	if err == nil {
		f.fillEntry(dir, n, &e, out)
	}
	return f.status(dir, err)
}

func (f *filesystem) GetAttr(interrupt <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	n := node(in.NodeId)
	f.used(n, interrupt)
	e, err := f.entry(n)
	if err == nil {
		out.AttrValid = f.lifetime(n)
		f.fillAttr(n, &e, &out.Attr)
	}
	return f.status(n, err)
}

// Access is sent only for a private mount, whose user may read everything. As for
// root on a disk, a file counts as a program only if someone may run it.
func (f *filesystem) Access(_ <-chan struct{}, in *fuse.AccessIn) fuse.Status {
	if in.Mask&unix.X_OK == 0 {
		return fuse.OK
	}
	n := node(in.NodeId)
	e, err := f.entry(n)
	if err == nil && e.Mode&unix.S_IFMT != unix.S_IFDIR && e.Mode&0o111 == 0 {
		return fuse.EACCES
	}
	return f.status(n, err)
}

// StatFs gives the size of the newest point. It never fails, or df would.
func (f *filesystem) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	*out = fuse.StatfsOut{Bsize: blockSize, Frsize: blockSize, NameLen: unix.NAME_MAX}
	if c, err := f.currentTopLevel(); err == nil && len(c.points) > 0 {
		newest := c.points[len(c.points)-1]
		out.Blocks, out.Files = blocks(newest.Bytes), uint64(newest.Files)
	}
	out.Blocks = max(out.Blocks, 1) // df hides a filesystem without blocks.
	return fuse.OK
}

// Open asks the kernel never to send it again, nor RELEASE, and to keep what it has read.
func (f *filesystem) Open(_ <-chan struct{}, _ *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if f.can&fuse.CAP_NO_OPEN_SUPPORT != 0 {
		return fuse.ENOSYS
	}
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE
	return fuse.OK
}

// OpenDir does the same for folders.
func (f *filesystem) OpenDir(<-chan struct{}, *fuse.OpenIn, *fuse.OpenOut) fuse.Status {
	if f.can&fuse.CAP_NO_OPENDIR_SUPPORT != 0 {
		return fuse.ENOSYS
	}
	return fuse.OK
}

func (f *filesystem) Flush(<-chan struct{}, *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }
