package scan

import (
	"context"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
)

// substance is what a file holds, apart from its metadata.
type substance struct {
	kind    uint32
	content index.Content
	target  string
	device  uint64
}

func (n *node) substance() substance {
	s := substance{kind: n.kind(), content: n.content}
	if n.rare != nil {
		s.target, s.device = n.rare.target, n.rare.device
	}
	return s
}

func (f *former) substance() substance { return substance{f.Type(), f.Content, f.Target, f.Device} }

// telling reports whether two files that share it are likely to be related.
func (s substance) telling() bool { return s.content != "" || s.target != "" }

// clue is what two files must have in common to be paired. Each rule fills in some of it.
type clue struct {
	substance
	name  string
	inode uint64
	mtime index.Time
}

// rule makes the clue for a file, or declines.
type rule func(s substance, name string, inode uint64, mtime index.Time) (clue, bool)

func (r rule) ofNode(n *node) (clue, bool) { return r(n.substance(), n.name, n.inode, n.mtime()) }

func (r rule) ofFormer(f *former) (clue, bool) {
	return r(f.substance(), f.Name, f.Hint.Inode, f.Mtime)
}

func inodeAndContent(s substance, _ string, inode uint64, mtime index.Time) (clue, bool) {
	if s.telling() {
		mtime = index.Time{}
	}
	return clue{substance: s, inode: inode, mtime: mtime}, inode != 0
}

func contentTimeAndName(s substance, name string, _ uint64, mtime index.Time) (clue, bool) {
	return clue{substance: s, name: name, mtime: mtime}, true
}

func contentAndTime(s substance, _ string, _ uint64, mtime index.Time) (clue, bool) {
	return clue{substance: s, mtime: mtime}, s.telling()
}

func contentAndName(s substance, name string, _ uint64, _ index.Time) (clue, bool) {
	return clue{substance: s, name: name}, s.telling()
}

func contentAlone(s substance, _ string, _ uint64, _ index.Time) (clue, bool) {
	return clue{substance: s}, s.kind == unix.S_IFREG && s.telling()
}

// matcher holds the files that are still unpaired.
type matcher struct {
	*Scan
	nodes []*node
	loose []*former
}

// match decides what each node descends from. The rules run from the strongest
// evidence to the weakest; content is always the proof, except for a file that
// simply has the place of another.
func (s *Scan) match(ctx context.Context, sink Sink) error {
	if s.root.at == nil {
		return nil
	}
	s.opts.Meter.Stage("comparing", 0, 0)
	m := &matcher{Scan: s, nodes: append([]*node(nil), s.files...), loose: append([]*former(nil), s.formers...)}
	m.narrow()
	m.matchFolders()
	for _, n := range s.files {
		if n.status == unreadable {
			if f := n.place(); f != nil && !f.IsDir() {
				n.claim(f)
			}
		}
	}
	m.byPlace(func(n *node, f *former) bool { return n.substance() == f.substance() })
	m.byClue(inodeAndContent, (*node).sameInode)
	m.byPlace((*node).sameInode)

	// Where inode numbers are steady, a twin with another inode is a copy. That is a
	// move only if nothing new has taken the original's place.
	displaced := m.displaced()
	vacated := func(_ *node, f *former) bool { return !displaced[f] }
	unsteady := func(n *node, f *former) bool { return !s.confirmed.steady.Load() || vacated(n, f) }
	m.byClue(contentTimeAndName, unsteady)
	m.byClue(contentAndTime, unsteady)
	if err := m.byInodeAndLikeness(ctx, sink); err != nil {
		return err
	}
	m.byClue(contentAndName, vacated)
	m.byClue(contentAlone, vacated)
	if err := m.byLikenessOfReplaced(ctx, sink); err != nil {
		return err
	}
	m.byPlace(func(*node, *former) bool { return true })
	m.byClue(contentAlone, func(*node, *former) bool { return true })
	return m.byLikeness(ctx, sink)
}

// narrow drops what has been paired, and reports whether both sides have something left.
func (m *matcher) narrow() bool {
	nodes, loose := m.nodes[:0], m.loose[:0]
	for _, n := range m.nodes {
		if n.from == nil && n.status == known {
			nodes = append(nodes, n)
		}
	}
	for _, f := range m.loose {
		if f.heir == nil && !f.IsDir() {
			loose = append(loose, f)
		}
	}
	m.nodes, m.loose = nodes, loose
	return len(nodes) > 0 && len(loose) > 0
}

func (m *matcher) byPlace(accept func(*node, *former) bool) {
	for _, n := range m.nodes {
		if f := n.place(); f != nil && accept(n, f) {
			n.claim(f)
		}
	}
}

func (m *matcher) byClue(r rule, accept func(*node, *former) bool) {
	if !m.narrow() {
		return
	}
	waiting := map[clue][]*former{}
	for _, f := range m.loose {
		if c, ok := r.ofFormer(f); ok {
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
func (m *matcher) displaced() map[*former]bool {
	if !m.narrow() {
		return nil
	}
	had := make(map[substance]bool, len(m.loose))
	for _, f := range m.loose {
		had[f.substance()] = true
	}
	displaced := map[*former]bool{}
	for _, n := range m.nodes {
		if f := n.place(); f != nil && !had[n.substance()] {
			displaced[f] = true
		}
	}
	return displaced
}
