package recode

import (
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
)

// graph is which points use each chunk, and what each delta depends on.
type graph struct {
	points  []index.Point
	lastUse map[uint64]int32 // 1 + the place in points of the last that holds the chunk
	bases   map[uint64][]uint64
	heights map[uint64]uint8 // as recorded, where not 0
	damaged []uint64
}

// loadGraph reads the graph as it would be if only these points remained.
func loadGraph(x *index.Index, points []index.Point) (*graph, error) {
	g := &graph{points: points, lastUse: map[uint64]int32{}, bases: map[uint64][]uint64{}, heights: map[uint64]uint8{}}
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
			for id := range e.Content.Chunks() {
				g.lastUse[id] = max(g.lastUse[id], int32(last))
			}
		}
		return true
	})
	if err != nil {
		return nil, err
	}
	return g, x.EachChunk(func(c *index.Chunk) error {
		if c.IsDelta() {
			g.bases[c.ID] = slices.Clone(c.Bases)
		}
		if c.Height != 0 {
			g.heights[c.ID] = c.Height
		}
		if c.Damaged {
			g.damaged = append(g.damaged, c.ID)
		}
		return nil
	})
}

// reach adds a chunk to a set, with all that it depends on.
func (g *graph) reach(set bitset.Set, id uint64) {
	for stack := []uint64{id}; len(stack) > 0; {
		id, stack = stack[len(stack)-1], stack[:len(stack)-1]
		if set.Add(id) {
			stack = append(stack, g.bases[id]...)
		}
	}
}

// needed returns the chunks that the points use, or that those depend on.
func (g *graph) needed() bitset.Set {
	set := bitset.Set{}
	for id := range g.lastUse {
		g.reach(set, id)
	}
	return set
}

// unneeded returns the other chunks, in order.
func (g *graph) unneeded(x *index.Index) ([]uint64, error) {
	needed := g.needed()
	var ids []uint64
	err := x.EachChunk(func(c *index.Chunk) error {
		if !needed.Has(c.ID) {
			ids = append(ids, c.ID)
		}
		return nil
	})
	return ids, err
}
