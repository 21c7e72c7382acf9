package scan

import (
	"context"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
)

// payload is what a file holds, apart from its metadata.
type payload struct {
	kind    uint32
	content index.Content
	target  string
	device  uint64
}

func (n *node) payload() payload {
	s := payload{kind: n.kind(), content: n.content}
	if n.rare != nil {
		s.target, s.device = n.rare.target, n.rare.device
	}
	return s
}

func (f *oldNode) payload() payload { return payload{f.Type(), f.Content, f.Target, f.Device} }

// distinctive reports whether two files that share it are likely to be related.
func (s payload) distinctive() bool { return s.content != "" || s.target != "" }

// matchKey is what two files must have in common to be paired. Each rule fills in some of it.
type matchKey struct {
	payload
	name  string
	inode uint64
	mtime index.Time
}

// rule makes the matchKey for a file, or declines.
type rule func(s payload, name string, inode uint64, mtime index.Time) (matchKey, bool)

func (r rule) ofNode(n *node) (matchKey, bool) { return r(n.payload(), n.name, n.inode, n.mtime()) }

func (r rule) ofOld(f *oldNode) (matchKey, bool) {
	return r(f.payload(), f.Name, f.Hint.Inode, f.Mtime)
}

func inodeAndContent(s payload, _ string, inode uint64, mtime index.Time) (matchKey, bool) {
	if s.distinctive() {
		mtime = index.Time{}
	}
	return matchKey{payload: s, inode: inode, mtime: mtime}, inode != 0
}

func contentTimeAndName(s payload, name string, _ uint64, mtime index.Time) (matchKey, bool) {
	return matchKey{payload: s, name: name, mtime: mtime}, true
}

func contentAndTime(s payload, _ string, _ uint64, mtime index.Time) (matchKey, bool) {
	return matchKey{payload: s, mtime: mtime}, s.distinctive()
}

func contentAndName(s payload, name string, _ uint64, _ index.Time) (matchKey, bool) {
	return matchKey{payload: s, name: name}, s.distinctive()
}

func contentAlone(s payload, _ string, _ uint64, _ index.Time) (matchKey, bool) {
	return matchKey{payload: s}, s.kind == unix.S_IFREG && s.distinctive()
}

// matcher holds the files that are still unpaired.
type matcher struct {
	*Scan
	nodes    []*node
	unpaired []*oldNode
}

// match decides what each node descends from. The rules run from the strongest
// evidence to the weakest; content is always the proof, except for a file that
// simply has the place of another.
func (s *Scan) match(ctx context.Context, sink intake.Sink) error {
	if s.root.at == nil {
		return nil
	}
	s.opts.Meter.Continue("comparing")
	m := &matcher{Scan: s, nodes: append([]*node(nil), s.files...), unpaired: append([]*oldNode(nil), s.oldNodes...)}
	s.findMistakes()
	m.dropPaired()
	m.matchFolders()
	for _, n := range s.files {
		if n.status == unreadable {
			if f := n.place(); f != nil && !f.IsDir() {
				n.claim(f)
			}
		}
	}
	m.byPlace(func(n *node, f *oldNode) bool { return n.payload() == f.payload() })
	m.byKey(inodeAndContent, (*node).sameInode)
	m.byPlace((*node).sameInode)

	// Where inode numbers are steady, the same content under another inode is a copy. That is a
	// move only if nothing new has taken the original's place.
	displaced := m.displaced()
	vacated := func(_ *node, f *oldNode) bool { return !displaced[f] }
	unsteady := func(n *node, f *oldNode) bool { return !s.confirmed.steady.Load() || vacated(n, f) }
	m.byKey(contentTimeAndName, unsteady)
	m.byKey(contentAndTime, unsteady)
	if err := m.byInodeAndLikeness(ctx, sink); err != nil {
		return err
	}
	m.byKey(contentAndName, vacated)
	m.byKey(contentAlone, vacated)
	if err := m.byLikenessOfReplaced(ctx, sink); err != nil {
		return err
	}
	m.byPlace(func(*node, *oldNode) bool { return true })
	m.byKey(contentAlone, func(*node, *oldNode) bool { return true })
	return m.byLikeness(ctx, sink)
}

// dropPaired drops what has been paired, and reports whether both sides have something left.
func (m *matcher) dropPaired() bool {
	nodes, unpaired := m.nodes[:0], m.unpaired[:0]
	for _, n := range m.nodes {
		if n.from == nil && n.status == known {
			nodes = append(nodes, n)
		}
	}
	for _, f := range m.unpaired {
		if f.successor == nil && !f.IsDir() {
			unpaired = append(unpaired, f)
		}
	}
	m.nodes, m.unpaired = nodes, unpaired
	return len(nodes) > 0 && len(unpaired) > 0
}

func (m *matcher) byPlace(accept func(*node, *oldNode) bool) {
	for _, n := range m.nodes {
		if f := n.place(); f != nil && accept(n, f) {
			n.claim(f)
		}
	}
}

func (m *matcher) byKey(r rule, accept func(*node, *oldNode) bool) {
	if !m.dropPaired() {
		return
	}
	waiting := map[matchKey][]*oldNode{}
	for _, f := range m.unpaired {
		if c, ok := r.ofOld(f); ok {
			waiting[c] = append(waiting[c], f)
		}
	}
	for _, n := range m.nodes {
		c, ok := r.ofNode(n)
		queue := waiting[c]
		if !ok || len(queue) == 0 {
			continue
		}
		for ; len(queue) > 0 && n.from == nil; queue = queue[1:] {
			if accept(n, queue[0]) {
				n.claim(queue[0])
			}
		}
		waiting[c] = queue
	}
}

// displaced returns the files whose place is taken by content that no other explains.
func (m *matcher) displaced() map[*oldNode]bool {
	if !m.dropPaired() {
		return nil
	}
	had := make(map[payload]bool, len(m.unpaired))
	for _, f := range m.unpaired {
		had[f.payload()] = true
	}
	displaced := map[*oldNode]bool{}
	for _, n := range m.nodes {
		if f := n.place(); f != nil && !had[n.payload()] {
			displaced[f] = true
		}
	}
	return displaced
}
