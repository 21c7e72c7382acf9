package scan

import (
	"cmp"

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
	for _, nodes := range [][]*node{s.folders, s.files} {
		for _, n := range nodes {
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

// Edited returns, by ID, the path of each file whose content changed.
func (s *Scan) Edited() map[uint64]string {
	paths := map[uint64]string{}
	for _, n := range s.files {
		if n.status == known && n.from != nil && n.content != n.from.Content {
			paths[n.id] = n.path()
		}
	}
	return paths
}

// Uses calls add with the content of every file that was read.
func (s *Scan) Uses(add func(index.Content)) {
	for _, n := range s.files {
		if n.status == known {
			add(n.content)
		}
	}
}
