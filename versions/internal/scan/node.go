package scan

import (
	"cmp"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
)

type status uint8

const (
	unread       status = iota // a regular file whose content is not known yet
	awaitingLink               // it will share the reading of another name of its inode
	known                      // its state is complete
	unreadable                 // it keeps its last stored state, if it has one
	vanished                   // it is no part of the point
)

// node is a folder of the source, or a file that is not plainly unchanged.
type node struct {
	parent   *node
	name     string
	content  index.Content
	folder   *folder
	rare     *rare
	at, from *oldNode // what had its path, and what it descends from
	id       uint64

	size, mtimeSec, ctimeSec int64
	inode                    uint64 // 0 where the number proves nothing; the ctime is then the mtime
	born                     int64  // the inode's creation in nanoseconds, or 0
	mtimeNsec, ctimeNsec     uint32
	uid, gid                 uint32
	mode                     uint16
	status                   status
	unsure                   bool // its ctime will not prove, next time, that it is unchanged
	packed                   bool // it is a passing copy of one of its folder's packed files
}

// rare holds what most files lack.
type rare struct {
	target string
	xattrs index.Xattrs
	device uint64
	inode  inode // as the filesystem gave it, if linked
	linked bool  // the inode has several names
	links  uint32
	group  uint64
}

type folder struct {
	children       []*node     // by name
	volume         *volume     // nil until a folder on another volume than its parent's is opened
	holdsUnchanged bool        // so it is the folder that had its path
	leftEmpty      bool        // it is the mount point of a filesystem that is not backed up
	guess          *oldNode    // where most of its children came from
	first          *firstFiles // nil except in a first backup
}

// oldNode is a folder of the newest point, or a file of it that is not plainly unchanged.
type oldNode struct {
	index.Entry
	provenance
	parent    *oldNode
	children  []*oldNode // by name
	count     int        // of all that the folder held
	successor *node      // what descends from it
	excluded  bool       // it is still there, but the rules now leave it out
}

func (n *node) more() *rare {
	if n.rare == nil {
		n.rare = &rare{}
	}
	return n.rare
}

func (n *node) kind() uint32 { return uint32(n.mode) & unix.S_IFMT }

func (n *node) mtime() index.Time { return index.Time{Sec: n.mtimeSec, Nsec: n.mtimeNsec} }

func (n *node) hint() index.Hint {
	if n.unsure {
		return index.Hint{}
	}
	return index.Hint{Inode: n.inode, Ctime: index.Time{Sec: n.ctimeSec, Nsec: n.ctimeNsec}}
}

func (n *node) setStat(st *unix.Statx_t) {
	n.mode, n.uid, n.gid, n.inode, n.size, n.born = st.Mode, st.Uid, st.Gid, st.Ino, 0, 0
	n.mtimeSec, n.mtimeNsec, n.ctimeSec, n.ctimeNsec = st.Mtime.Sec, st.Mtime.Nsec%1e9, st.Ctime.Sec, st.Ctime.Nsec%1e9
	if v := n.volume(); v == nil || !v.holds(st) {
		n.inode, n.ctimeSec, n.ctimeNsec = 0, n.mtimeSec, n.mtimeNsec
	} else if st.Mask&unix.STATX_BTIME != 0 {
		n.born = st.Btime.Sec*1e9 + int64(st.Btime.Nsec)
	}
	switch n.kind() {
	case unix.S_IFREG, unix.S_IFLNK:
		n.size = int64(st.Size)
	case unix.S_IFCHR, unix.S_IFBLK:
		n.more().device = unix.Mkdev(st.Rdev_major, st.Rdev_minor)
	}
	if linked := st.Nlink > 1 && n.kind() != unix.S_IFDIR; linked || n.rare != nil {
		n.more().linked, n.rare.inode = linked, inodeOf(st)
	}
}

func (n *node) volume() *volume {
	if n.folder != nil {
		return n.folder.volume
	}
	return n.parent.folder.volume
}

func (n *node) setXattrs(x index.Xattrs) {
	if x != "" || n.rare != nil {
		n.more().xattrs = x
	}
}

// inherit takes what cannot be seen without opening the file from a state that
// is known to be the same.
func (n *node) inherit(s *index.State) {
	n.content, n.size, n.status = s.Content, s.Size, known
	n.setXattrs(s.Xattrs)
	if s.Target != "" {
		n.more().target = s.Target
	}
}

func (n *node) state() index.State {
	if n.status == unreadable {
		return n.from.State
	}
	s := index.State{ID: n.id, Mode: uint32(n.mode), UID: n.uid, GID: n.gid, Links: 1, Mtime: n.mtime(), Size: n.size, Content: n.content}
	if r := n.rare; r != nil {
		s.Target, s.Xattrs, s.Device, s.Group, s.Links = r.target, r.xattrs, r.device, r.group, max(r.links, 1)
	}
	if n.folder != nil {
		s.Links = 2
		for _, child := range n.folder.children {
			if child.folder != nil && child.present() {
				s.Links++
			}
		}
	}
	return s
}

// present reports, once all is matched, whether the node is part of the point.
func (n *node) present() bool { return n.status == known || n.status == unreadable && n.from != nil }

// sameInode reports whether n is likely to be the inode that f was, which is a hint
// at a rename. A number that was reused shows in a creation time after f's last change.
func (n *node) sameInode(f *oldNode) bool {
	return f.Hint.Inode != 0 && n.inode == f.Hint.Inode && n.kind() == f.Type() && (!f.checked || f.volume == n.volume().id) &&
		n.born <= f.Hint.Ctime.Sec*1e9+int64(f.Hint.Ctime.Nsec)
}

// place returns what had n's name in the folder that n's parent descends from.
func (n *node) place() *oldNode {
	dir := n.parent.from
	if dir == nil {
		return nil
	}
	i, found := slices.BinarySearchFunc(dir.children, n.name, func(f *oldNode, name string) int { return cmp.Compare(f.Name, name) })
	if !found || dir.children[i].Type() != n.kind() && n.mode != 0 {
		return nil
	}
	return dir.children[i]
}

// claim makes n descend from f, if both are free.
func (n *node) claim(f *oldNode) {
	if f != nil && f.successor == nil && n.from == nil {
		n.from, f.successor = f, n
	}
}

func (n *node) path() string {
	var names []string
	for ; n.parent != nil; n = n.parent {
		names = append(names, n.name)
	}
	return joinReversed(names)
}

func (f *oldNode) path() string {
	var names []string
	for ; f.parent != nil; f = f.parent {
		names = append(names, f.Name)
	}
	return joinReversed(names)
}

func joinReversed(names []string) string {
	slices.Reverse(names)
	return strings.Join(names, "/")
}
