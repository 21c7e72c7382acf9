package recode

import (
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// graph is which points use each chunk, and what each delta depends on. It holds a
// few bytes for a chunk at most, and asks the index for the bases of a delta.
type graph struct {
	x       *index.Index
	points  []index.Point
	lastUse perChunk[int32] // 1 + the place in points of the last that holds the chunk
	heights perChunk[uint8] // as recorded
	deltas  bitset.Set
	damaged []uint64
	rebased map[uint64][]uint64 // the bases that differ from the index's; nil for a chunk that is now full
}

// loadGraph reads the graph as it would be if only these points remained.
func loadGraph(x *index.Index, points []index.Point) (*graph, error) {
	g := &graph{x: x, points: points, lastUse: perChunk[int32]{}, heights: perChunk[uint8]{}, deltas: bitset.Set{}, rebased: map[uint64][]uint64{}}
	err := x.EachVersions(func(versions []index.Entry) bool {
		for i := range versions {
			e := &versions[i]
			last := len(points)
			if e.To != 0 {
				last, _ = slices.BinarySearchFunc(points, e.To, func(p index.Point, n uint64) int { return int(p.Number) - int(n) })
			}
			if last == 0 || points[last-1].Number < e.From {
				continue
			}
			for run := range e.Content.Runs() {
				g.lastUse.raise(run.First, run.Count, int32(last))
			}
		}
		return true
	})
	if err != nil {
		return nil, err
	}
	return g, x.EachChunk(func(c *index.Chunk) error {
		if c.IsDelta() {
			g.deltas.Add(c.ID)
		}
		if c.Height != 0 {
			g.heights.raise(c.ID, 1, c.Height)
		}
		if c.Damaged {
			g.damaged = append(g.damaged, c.ID)
		}
		return nil
	})
}

// bases returns what a chunk depends on, or nil if it is full.
func (g *graph) bases(id uint64) ([]uint64, error) {
	if bases, changed := g.rebased[id]; changed || !g.deltas.Has(id) {
		return bases, nil
	}
	c, err := read.Lookup(g.x, id)
	return c.Bases, err
}

// reach adds to a set all that a chunk depends on, but goes no further than a base that wanted rejects.
func (g *graph) reach(set bitset.Set, id uint64, wanted func(base uint64) bool) error {
	for stack := []uint64{id}; len(stack) > 0; {
		bases, err := g.bases(stack[len(stack)-1])
		if stack = stack[:len(stack)-1]; err != nil {
			return err
		}
		for _, base := range bases {
			if wanted(base) && set.Add(base) {
				stack = append(stack, base)
			}
		}
	}
	return nil
}

// newestDeltas returns the deltas that the last of the points uses.
func (g *graph) newestDeltas() (ids []uint64) {
	for id, last := range g.lastUse.nonZero() {
		if int(last) == len(g.points) && g.deltas.Has(id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// unneeded returns, in order, the chunks that no point uses and no used one depends on.
func (g *graph) unneeded(x *index.Index) ([]uint64, error) {
	g.x = x // a commit may have replaced it
	bases, unused := bitset.Set{}, func(id uint64) bool { return g.lastUse.get(id) == 0 }
	var ids []uint64
	err := x.EachChunk(func(c *index.Chunk) error {
		if !unused(c.ID) {
			return g.reach(bases, c.ID, unused)
		}
		ids = append(ids, c.ID)
		return nil
	})
	return slices.DeleteFunc(ids, bases.Has), err
}
