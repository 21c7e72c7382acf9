package scan

import (
	"cmp"
	"encoding/binary"
	"iter"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
)

// packedFiles holds regular files of one folder in order of name, in about a fifth
// of the memory of their nodes. A first backup keeps its files so: it has one for
// every file of the source, and nothing to match them with.
type packedFiles struct {
	data     []byte
	count    int
	bytes    int64 // the sum of their sizes
	lastName string
	xattrs   index.Xattrs // of the last file, which the next is likely to share
}

// firstFiles are the packed files of a folder, which are not among its children.
// Reading moves them from the one list to the other.
type firstFiles struct {
	unread, read packedFiles
	total        int
	firstID      uint64 // of those read
}

const (
	packedKnown = 1 << iota
	packedUnsure
	packedSameXattrs
)

func (p *packedFiles) add(n *node) {
	var xattrs index.Xattrs
	if n.rare != nil {
		xattrs = n.rare.xattrs
	}
	var flags byte
	for i, set := range []bool{n.status == known, n.unsure, xattrs == p.xattrs} {
		if set {
			flags |= 1 << i
		}
	}
	p.data = append(p.data, flags)
	p.appendText(n.name)
	p.appendNumbers(n.size)
	if n.status == known { // The reading of a file gives it all the rest anew.
		p.appendNumbers(int64(n.mode), int64(n.uid), int64(n.gid), int64(n.inode), n.mtimeSec, int64(n.mtimeNsec),
			n.ctimeSec-n.mtimeSec, int64(n.ctimeNsec^n.mtimeNsec))
		p.appendText(string(n.content))
	}
	if xattrs != p.xattrs {
		p.appendText(string(xattrs))
	}
	p.count, p.bytes, p.lastName, p.xattrs = p.count+1, p.bytes+n.size, n.name, xattrs
}

func (p *packedFiles) appendNumbers(numbers ...int64) {
	for _, number := range numbers {
		p.data = binary.AppendUvarint(p.data, uint64(number))
	}
}

func (p *packedFiles) appendText(text string) {
	p.appendNumbers(int64(len(text)))
	p.data = append(p.data, text...)
}

// nodes yields a new node for each file. Their IDs count up from firstID.
func (p packedFiles) nodes(dir *node, firstID uint64) iter.Seq[*node] {
	return func(yield func(*node) bool) {
		rest := p.data
		number := func() int64 {
			value, size := binary.Uvarint(rest)
			rest = rest[size:]
			return int64(value)
		}
		text := func() (s string) {
			size := number()
			s, rest = string(rest[:size]), rest[size:]
			return s
		}
		var xattrs index.Xattrs
		for id := firstID; len(rest) > 0; id++ {
			flags := number()
			n := &node{parent: dir, id: id, packed: true, unsure: flags&packedUnsure != 0, name: text(), size: number()}
			if flags&packedKnown != 0 {
				n.status, n.mode, n.uid, n.gid, n.inode = known, uint16(number()), uint32(number()), uint32(number()), uint64(number())
				n.mtimeSec, n.mtimeNsec = number(), uint32(number())
				n.ctimeSec, n.ctimeNsec = n.mtimeSec+number(), n.mtimeNsec^uint32(number())
				n.content = index.Content(text())
			}
			if flags&packedSameXattrs == 0 {
				xattrs = index.Xattrs(text())
			}
			if n.setXattrs(xattrs); !yield(n) {
				return
			}
		}
	}
}

// contents yields a folder's children and its packed files, in order of name. Before
// the files are read it can be used only once, since it gives up the list of the unread.
func (n *node) contents() iter.Seq[*node] {
	return func(yield func(*node) bool) {
		children, first := n.folder.children, cmp.Or(n.folder.first, &firstFiles{})
		files := first.unread
		if first.unread = (packedFiles{}); files.count == 0 {
			files = first.read
		}
		for file := range files.nodes(n, first.firstID) {
			for ; len(children) > 0 && children[0].name < file.name; children = children[1:] {
				if !yield(children[0]) {
					return
				}
			}
			if !yield(file) {
				return
			}
		}
		slices.Values(children)(yield)
	}
}

// packUnread packs a new file that the walk has met, if it is an ordinary one, and reports whether it did.
func (n *node) packUnread() bool {
	if n.kind() != unix.S_IFREG || n.rare != nil {
		return false
	}
	dir := n.parent.folder
	if dir.first == nil {
		dir.first = &firstFiles{}
	}
	dir.first.unread.add(n)
	dir.first.total++
	return true
}

// packRead packs a file again once it has been read. It fails for one that was read out of turn.
func (n *node) packRead() bool {
	first := n.parent.folder.first
	if n.name < first.read.lastName {
		return false
	}
	if first.read.add(n); first.read.count == first.total {
		first.read.data = slices.Clone(first.read.data) // This frees the room for more.
	}
	return true
}

// unpack makes a packed file one of its folder's children.
func (s *Scan) unpack(n *node) {
	dir := n.parent.folder
	i, _ := slices.BinarySearchFunc(dir.children, n.name, func(child *node, name string) int { return cmp.Compare(child.name, name) })
	dir.children, s.files, n.packed = slices.Insert(dir.children, i, n), append(s.files, n), false
}

// allFiles yields every node but the folders, once all is read.
func (s *Scan) allFiles(yield func(*node) bool) {
	for _, dir := range s.folders {
		for n := range dir.contents() {
			if n.folder == nil && !yield(n) {
				return
			}
		}
	}
}
