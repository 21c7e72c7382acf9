package scan

import (
	"cmp"
	"iter"
	"slices"

	"github.com/yesterfs/yesterfs/index"
)

// Difference is one line of a change log: 'N', 'U', 'D' or 'R'.
type Difference struct {
	Kind    byte
	Mode    uint32
	Edited  bool // an update or a rename changed the content
	node    *node
	oldNode *oldNode
}

// Paths returns the path, and for a rename the old one.
func (d Difference) Paths() (path, old string) {
	switch d.Kind {
	case 'D':
		return d.oldNode.path(), ""
	case 'R':
		old = d.oldNode.path()
	}
	return cmp.Or(d.node.path(), "."), old
}

// Differences yields what the new point changes, in no particular order.
func (s *Scan) Differences(yield func(Difference) bool) {
	for _, nodes := range []iter.Seq[*node]{slices.Values(s.folders), s.allFiles} {
		for n := range nodes {
			if d, differs := n.difference(); differs && !yield(d) {
				return
			}
		}
	}
	for _, f := range s.oldNodes {
		if f.successor == nil && !yield(Difference{Kind: 'D', Mode: f.Mode, oldNode: f}) {
			return
		}
	}
}

func (n *node) difference() (d Difference, differs bool) {
	if !n.present() {
		return d, false
	}
	now := n.state()
	d = Difference{Kind: 'N', Mode: now.Mode, node: n, oldNode: n.from}
	if n.from == nil {
		return d, n.parent != nil
	}
	if now.IsDir() { // these follow from what it holds
		now.Mtime, now.Links = n.from.Mtime, n.from.Links
	}
	if d.Kind, d.Edited = 'U', n.status == known && n.payload() != n.from.payload(); n.moved() {
		d.Kind = 'R'
	}
	return d, d.Kind == 'R' || now != n.from.State
}

// LiveReader returns a function that reads, by its ID, a file whose content changed, and
// reports whether it could fill p. The file may have changed again since the scan.
func (s *Scan) LiveReader() func(file uint64, p []byte, off int64) bool {
	edited := map[uint64]*node{}
	for _, n := range s.files {
		if n.status == known && n.from != nil && n.content != n.from.Content {
			edited[n.id] = n
		}
	}
	return func(file uint64, p []byte, off int64) bool {
		n := edited[file]
		if n == nil {
			return false
		}
		top := s.handleOf(s.source.fd, n.parent)
		top.dir = s.root
		live, _, err := top.openRegular(n.path())
		if err != nil {
			return false
		}
		defer live.close()
		data := p
		if top.guard != nil { // A call that stalls may write to its buffer long after it was given up.
			data = make([]byte, len(p))
		}
		size, err := live.readAt(data, off)
		return err == nil && copy(p, data[:size]) == len(p)
	}
}

// Uses calls add with the content of every file that was read.
func (s *Scan) Uses(add func(index.Content)) {
	for n := range s.allFiles {
		if n.status == known {
			add(n.content)
		}
	}
}
