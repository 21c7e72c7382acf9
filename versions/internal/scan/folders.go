package scan

import "slices"

// matchFolders decides what each folder descends from. One that kept its path and
// its inode, or an unchanged file, is itself. Any other is the old folder that
// most of its content came from, or else the one that had its place.
func (m *matcher) matchFolders() {
	m.root.claim(m.root.at)
	open := 0
	for _, n := range m.folders {
		if n.at != nil && n.status != vanished && (n.folder.holdsUnchanged || n.status == unreadable || n.sameInode(n.at)) {
			n.claim(n.at)
		}
		if n.from == nil {
			open++
		}
	}
	if open > 0 && slices.ContainsFunc(m.oldNodes, func(f *oldNode) bool { return f.IsDir() && f.successor == nil }) {
		m.guessFolders()
	}
	for _, n := range m.folders[1:] {
		if n.status == known {
			n.claim(n.place())
		}
	}
}

func (m *matcher) guessFolders() {
	byContent := map[matchKey]*oldNode{} // nil where there are several
	for _, f := range m.unpaired {
		for _, r := range []rule{contentTimeAndName, contentAndName} {
			if c, ok := r.ofOld(f); ok {
				if other, taken := byContent[c]; taken && other != f {
					byContent[c] = nil
				} else {
					byContent[c] = f
				}
			}
		}
	}
	for _, n := range slices.Backward(m.folders) {
		if n.from == nil && n.status == known {
			n.folder.guess = m.guess(n, byContent)
		}
	}
	for _, sure := range []func(n *node, f *oldNode) bool{
		(*node).sameInode,
		func(n *node, f *oldNode) bool { return f == n.at },
		func(*node, *oldNode) bool { return true },
	} {
		for _, n := range m.folders {
			if f := n.folder.guess; f != nil && sure(n, f) {
				n.claim(f)
			}
		}
	}
}

// guess lets a folder's children vote for the folder that they came from.
func (m *matcher) guess(dir *node, byContent map[matchKey]*oldNode) *oldNode {
	votes := map[*oldNode]int{}
	var best *oldNode
	sameInodes := 0
	for _, n := range dir.folder.children {
		f := m.origin(n, byContent)
		if f == nil || f.parent == nil || f.parent.successor != nil {
			continue
		}
		if votes[f.parent]++; votes[f.parent] > votes[best] {
			best = f.parent
		}
		if n.sameInode(f) {
			sameInodes++
		}
	}
	count := len(dir.folder.children)
	if f := m.oldInode(dir); f != nil && dir.sameInode(f) && (votes[f] > 0 || f.Mtime == dir.mtime() && f.count == count) {
		return f
	}
	// A few files that kept their inodes, in a folder that did not, were moved one by one.
	if best == nil || 2*votes[best] <= best.count || sameInodes > 0 && count < 16 {
		return nil
	}
	return best
}

// origin returns what a child would have been if only its folder had moved.
func (m *matcher) origin(n *node, byContent map[matchKey]*oldNode) *oldNode {
	if n.folder != nil {
		for _, f := range []*oldNode{n.from, n.folder.guess} {
			if f != nil && f.Name == n.name {
				return f
			}
		}
		return nil
	}
	if f := m.oldInode(n); f != nil && f.Name == n.name && n.sameInode(f) && (n.born != 0 || n.payload() == f.payload()) {
		return f
	}
	if n.status != known {
		return nil
	}
	if n.at != nil && n.payload() == n.at.payload() {
		return n.at
	}
	for _, r := range []rule{contentTimeAndName, contentAndName} {
		if c, ok := r.ofNode(n); ok && byContent[c] != nil {
			return byContent[c]
		}
	}
	return nil
}
