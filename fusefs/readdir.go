package fusefs

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// The offset of a listing is 0 at its start, 1 after ".", 2 after "..", and then 2
// plus the pathID of the last name. It needs no open handle, stays good when
// names come and go, and costs one seek in the index however large the folder is.
const afterDots = 2

func (f *filesystem) ReadDir(interrupt <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return f.readDir(interrupt, in, func(d fuse.DirEntry, _ item) bool { return out.AddDirEntry(d) })
}

func (f *filesystem) ReadDirPlus(interrupt <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	status := f.readDir(interrupt, in, func(d fuse.DirEntry, it item) bool {
		details := out.AddDirLookupEntry(d)
		if details != nil && it.entry != nil {
			f.fillEntry(node(in.NodeId), it.node, it.entry, details)
		}
		return details != nil
	})
	if dir := node(in.NodeId); status.Ok() && out.Offset == in.Offset && dir.inPoint() {
		f.pusher.listed(dir) // Only now does the kernel know every file in it.
	}
	return status
}

func (f *filesystem) readDir(interrupt <-chan struct{}, in *fuse.ReadIn, add func(fuse.DirEntry, item) bool) fuse.Status {
	dir := node(in.NodeId)
	f.used(dir, interrupt)
	dots := [afterDots]fuse.DirEntry{
		{Name: ".", Mode: unix.S_IFDIR, Ino: f.inodes.of(dir), Off: 1},
		{Name: "..", Mode: unix.S_IFDIR, Ino: f.inodes.of(f.parent(dir)), Off: 2},
	}
	for _, dot := range dots[min(in.Offset, afterDots):] {
		if !add(dot, item{}) {
			return fuse.OK
		}
	}
	after := ""
	if in.Offset > afterDots {
		if !f.paths.known(in.Offset - afterDots) {
			return fuse.OK // Someone has sought past the end.
		}
		after = f.paths.key(pathID(in.Offset - afterDots)).name
	}
	return f.status(dir, f.folder(dir).list(dir, after, func(it item) bool {
		d := fuse.DirEntry{Name: it.name, Mode: unix.S_IFDIR, Ino: f.inodes.of(it.node), Off: afterDots + uint64(it.cursor)}
		if it.entry != nil {
			d.Mode, d.Ino = it.entry.Mode, f.inode(it.node, it.entry)
		}
		return add(d, it)
	}))
}

// parent returns the folder that holds a folder.
func (f *filesystem) parent(dir node) node {
	switch {
	case dir.pathID() != rootPath:
		return dir.at(f.paths.key(dir.pathID()).parent)
	case dir.kind() == kindPoint:
		return pointsNode
	}
	return topNode
}
