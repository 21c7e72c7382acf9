package scan

import (
	"cmp"
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/sketch"
)

// How alike an edited file must be to count as renamed: if it has kept its
// inode, and if it has not. In the second case, tiny files prove nothing.
const (
	likeWithInode = 0.25
	likeAlone     = 0.5
	leastAlone    = 256
)

func firstChunk(c index.Content) uint64 {
	for id := range c.Chunks() {
		return id
	}
	return 0
}

func chunkCount(c index.Content) (count int) {
	for run := range c.Runs() {
		count += int(run.Count)
	}
	return count
}

// shared returns the part of the shorter file's chunks that the other has too.
func shared(a, b index.Content) float64 {
	set, common := bitset.Set{}, 0
	set.AddChunks(a)
	for id := range b.Chunks() {
		if set.Has(id) {
			common++
		}
	}
	return float64(common) / float64(max(1, min(chunkCount(a), chunkCount(b))))
}

func sketchesOf(ctx context.Context, sink intake.Sink, oldNodes []*oldNode) (map[*oldNode]*sketch.Sketch, error) {
	if len(oldNodes) == 0 {
		return nil, nil
	}
	ids := make([]uint64, len(oldNodes))
	for i, f := range oldNodes {
		ids[i] = firstChunk(f.Content)
	}
	sketches, err := sink.Sketches(ctx, ids)
	byOld := make(map[*oldNode]*sketch.Sketch, len(oldNodes))
	for i := range sketches {
		byOld[oldNodes[i]] = &sketches[i]
	}
	return byOld, err
}

// sampler reads the start of files again.
type sampler struct {
	cursor
	buffer [sketch.Sample]byte
}

func (s *sampler) sample(n *node) []byte {
	file, err := s.open(n)
	if err != nil {
		return nil
	}
	defer file.close()
	start, _ := file.nextData(0, n.size)
	size, _ := file.readAt(s.buffer[:], start)
	return s.buffer[:size]
}

// likenessTo compares a sample with an old file, to which it may have been appended.
func likenessTo(data []byte, f *oldNode, old *sketch.Sketch) float64 {
	if old == nil {
		return 0
	}
	size := int(min(f.Size, sketch.Sample))
	whole, start := sketch.Of(data, size), sketch.Of(data[:min(len(data), size)], size)
	return max(sketch.Likeness(&whole, old), sketch.Likeness(&start, old))
}

// byInodeAndLikeness pairs a file that was renamed and edited in place.
func (m *matcher) byInodeAndLikeness(ctx context.Context, sink intake.Sink) error {
	if !m.dropPaired() {
		return nil
	}
	var doubtful []*node
	var oldNodes []*oldNode
	for _, n := range m.nodes {
		f := m.oldInode(n)
		if f == nil || f.successor != nil || f.Content == "" || !n.sameInode(f) {
			continue
		}
		if shared(f.Content, n.content) >= likeWithInode {
			n.claim(f)
			continue
		}
		doubtful, oldNodes = append(doubtful, n), append(oldNodes, f)
		if rival := n.place(); rival != nil && rival.Content != "" {
			oldNodes = append(oldNodes, rival)
		}
	}
	sketches, err := sketchesOf(ctx, sink, oldNodes)
	if err != nil || len(doubtful) == 0 {
		return err
	}
	s := &sampler{cursor: cursor{tree: &m.tree}}
	defer s.close()
	for _, n := range doubtful {
		data := s.sample(n)
		likeness := func(f *oldNode) float64 { return likenessTo(data, f, sketches[f]) }
		if f := m.oldInode(n); likeness(f) >= max(likeWithInode, likeness(n.place())) {
			n.claim(f)
		}
	}
	return ctx.Err()
}

// byLikeness pairs what is left: a file that was renamed and saved as a new inode.
func (m *matcher) byLikeness(ctx context.Context, sink intake.Sink) error {
	m.nodes = slices.DeleteFunc(m.nodes, func(n *node) bool { return n.size < leastAlone || n.content == "" })
	m.unpaired = slices.DeleteFunc(m.unpaired, func(f *oldNode) bool { return f.Size < leastAlone || f.Content == "" })
	if !m.dropPaired() {
		return nil
	}
	m.bySharedChunks()
	if m.dropPaired(); !m.keepPlausible() {
		return nil
	}
	sketches, err := sketchesOf(ctx, sink, m.unpaired)
	if err != nil {
		return err
	}
	type bin struct{ number, value uint16 }
	holders := map[bin][]*oldNode{}
	for _, f := range m.unpaired {
		for i, value := range sketches[f][:sketch.Bins/4] {
			if b := (bin{uint16(i), value}); value != 0 && len(holders[b]) < 8 {
				holders[b] = append(holders[b], f)
			}
		}
	}
	type pair struct {
		n        *node
		f        *oldNode
		likeness float64
	}
	var pairs []pair
	s := &sampler{cursor: cursor{tree: &m.tree}}
	defer s.close()
	for _, n := range m.nodes {
		if err := ctx.Err(); err != nil {
			return err
		}
		data := s.sample(n)
		mine, best := sketch.Of(data, len(data)), pair{n: n}
		for i, value := range mine[:sketch.Bins/4] {
			for _, f := range holders[bin{uint16(i), value}] {
				if likeness := sketch.Likeness(&mine, sketches[f]); likeness > best.likeness && similarSize(n.size, f.Size) {
					best.f, best.likeness = f, likeness
				}
			}
		}
		if best.likeness >= likeAlone {
			pairs = append(pairs, best)
		}
	}
	slices.SortStableFunc(pairs, func(a, b pair) int { return cmp.Compare(b.likeness, a.likeness) })
	for _, p := range pairs {
		p.n.claim(p.f)
	}
	return nil
}

func similarSize(a, b int64) bool { return a/2 <= b && b/2 <= a }

func (m *matcher) bySharedChunks() {
	holder := map[uint64]*oldNode{}
	for _, f := range m.unpaired {
		for id := range f.Content.Chunks() {
			holder[id] = f
		}
	}
	for _, n := range m.nodes {
		votes := map[*oldNode]int{}
		var best *oldNode
		for id := range n.content.Chunks() {
			if f := holder[id]; f != nil && f.successor == nil {
				if votes[f]++; votes[f] > votes[best] {
					best = f
				}
			}
		}
		if best != nil && float64(votes[best]) >= likeAlone*float64(min(chunkCount(best.Content), chunkCount(n.content))) {
			n.claim(best)
		}
	}
}

// keepPlausible drops the files that have nothing of about their size on the
// other side. When there are many, a partner must also share the name or the
// folder, so that one deletion does not make a backup read a large import twice.
func (m *matcher) keepPlausible() bool {
	type side struct {
		sizes   []int64
		names   map[string]bool
		folders map[*oldNode]bool
	}
	newer, older := side{names: map[string]bool{}, folders: map[*oldNode]bool{}}, side{names: map[string]bool{}, folders: map[*oldNode]bool{}}
	for _, n := range m.nodes {
		newer.sizes, newer.names[n.name], newer.folders[n.parent.from] = append(newer.sizes, n.size), true, true
	}
	for _, f := range m.unpaired {
		older.sizes, older.names[f.Name], older.folders[f.parent] = append(older.sizes, f.Size), true, true
	}
	slices.Sort(newer.sizes)
	slices.Sort(older.sizes)
	lonely := func(mine, other *side, size int64, name string, folder *oldNode) bool {
		i, _ := slices.BinarySearch(other.sizes, size/2)
		return i == len(other.sizes) || !similarSize(size, other.sizes[i]) ||
			len(mine.sizes) > 1000+4*len(other.sizes) && !other.names[name] && !other.folders[folder]
	}
	m.nodes = slices.DeleteFunc(m.nodes, func(n *node) bool { return lonely(&newer, &older, n.size, n.name, n.parent.from) })
	m.unpaired = slices.DeleteFunc(m.unpaired, func(f *oldNode) bool { return lonely(&older, &newer, f.Size, f.Name, f.parent) })
	return len(m.nodes) > 0 && len(m.unpaired) > 0
}
