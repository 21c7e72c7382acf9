package recode

import (
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
)

// rebaser gives a new form to each delta that depends on a dropped version.
//
// It goes through the points from the oldest, and lets a chunk depend only on chunks
// that a later point uses. So no cycle can form, and when a chunk's turn comes its
// height is final, which keeps the cap exact.
type rebaser struct {
	*graph
	*encoder
	gaps   bitset.Set // points that followed a dropped one
	pinned bitset.Set // damaged chunks and what they depend on, which stay as they are
	height map[uint64]uint8
}

// rebase re-encodes the deltas that lead across removed points, and drops the chunks
// that are then unneeded. gaps holds each point that followed a removed one.
func (r *Recoder) rebase(ctx context.Context, gaps bitset.Set) error {
	r.Meter.Stage("composing deltas", 0, 0)
	for {
		done, err := r.rebaseOnce(ctx, gaps)
		if done || err != nil {
			return err
		}
	}
}

func (r *Recoder) rebaseOnce(ctx context.Context, gaps bitset.Set) (done bool, err error) {
	x := r.Writer.Index
	g, err := loadGraph(x, x.Points())
	if err != nil || len(g.points) == 0 {
		return true, err
	}
	b := &rebaser{graph: g, gaps: gaps, pinned: bitset.Set{}, height: map[uint64]uint8{}}
	for _, id := range g.damaged {
		g.reach(b.pinned, id)
	}
	rebased := map[uint64][]uint64{}
	b.encoder = r.newEncoder(ctx, func(c *index.Chunk, bases []uint64) { rebased[c.ID] = bases })
	packs, err := b.finish(b.walk(rebased))
	if err != nil {
		return true, err
	}
	// A chunk that cannot be re-encoded keeps its bases, which breaks the order
	// that the others relied on. So mark it, and start again around it.
	if damaged := r.takeDamage(); len(damaged) > 0 {
		for i := range packs {
			packs[i] = pack.NewWritten(packs[i].Pack, nil)
		}
		return false, r.commit(ctx, packs, &index.Change{Damaged: damaged})
	}
	c := &index.Change{Heights: b.changedHeights()}
	if c.DropChunks, err = g.unneeded(x); err != nil {
		return true, err
	}
	if newest := g.points[len(g.points)-1].Number; x.Summary().Settled < newest {
		c.Settled = newest
	} else if len(packs)+len(c.Heights)+len(c.DropChunks) == 0 {
		return true, nil
	}
	return true, r.commit(ctx, packs, c)
}

func (b *rebaser) walk(rebased map[uint64][]uint64) error {
	byPoint := make([][]uint64, len(b.points)+1)
	for id, last := range b.lastUse {
		if b.bases[id] != nil || int(last) < len(b.points) {
			byPoint[last] = append(byPoint[last], id)
		}
	}
	for last := 1; last <= len(b.points); last++ {
		if err := b.recodePoint(last, byPoint[last]); err != nil {
			return err
		}
		for _, id := range byPoint[last] {
			if bases, ok := rebased[id]; ok {
				b.bases[id] = bases
			}
			for _, base := range b.bases[id] {
				b.height[base] = max(b.height[base], min(b.height[id], 254)+1)
			}
		}
	}
	return nil
}

// mayDependOn reports whether a chunk of this height, last used in points[last-1], may depend
// on base. A pinned delta cannot be made full at the cap, so its chain must not grow.
func (b *rebaser) mayDependOn(base uint64, last int, height uint8) bool {
	return int(b.lastUse[base]) > last && (!b.pinned.Has(base) || b.bases[base] == nil || height < b.heights[base])
}

// recodePoint deals with the chunks whose last use is points[last-1].
func (b *rebaser) recodePoint(last int, chunks []uint64) error {
	hasNext := last < len(b.points)
	afterGap := hasNext && (b.gaps.Has(b.points[last].Number) || b.points[last].Number > b.Writer.Index.Summary().Settled)
	wanted := map[uint64]bool{} // true if its form cannot stay
	for _, id := range chunks {
		height, bases := int(b.height[id]), b.bases[id]
		switch {
		case b.pinned.Has(id):
		case bases != nil:
			if height >= b.Cap || slices.ContainsFunc(bases, func(base uint64) bool { return !b.mayDependOn(base, last, b.height[id]) }) {
				wanted[id] = true
			}
		// One that was left full at the cap becomes a delta once the whole chain fits.
		case height < b.Cap && (afterGap || int(b.heights[id]) >= b.Cap && height+len(b.points)-last <= b.Cap):
			wanted[id] = false
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	want := func(t *task) bool {
		id := t.chunk.ID
		required, ok := wanted[id]
		if t.file != nil && int(b.height[id]) >= b.Cap {
			t.file = nil
		}
		if !ok || t.file == nil {
			return false
		}
		delete(wanted, id)
		height := b.height[id]
		t.required, t.chunk.Height = required, height
		t.stays = func(base uint64) bool { return b.mayDependOn(base, last, height) }
		return true
	}
	if hasNext {
		pairs, err := pairsBetween(b.Writer.Index, b.points[last-1].Number, b.points[last].Number)
		for i := 0; i < len(pairs) && err == nil; i++ {
			err = b.addPair(&pairs[i], want)
		}
		if err != nil {
			return err
		}
	}
	// What has no successor, or has reached the cap, becomes full.
	var full []uint64
	for id, required := range wanted {
		if required {
			full = append(full, id)
		}
	}
	if err := b.addFull(full, b.height); err != nil {
		return err
	}
	return b.flush()
}

// changedHeights returns the heights that the log has wrong. Those of pinned
// chunks are only ever raised, since what depends on them was not counted in order.
func (b *rebaser) changedHeights() []index.Height {
	changed := map[uint64]uint8{}
	for id, was := range b.heights {
		if b.height[id] < was && !b.pinned.Has(id) && b.lastUse[id] != 0 {
			changed[id] = b.height[id]
		}
	}
	for id, height := range b.height {
		if height > b.heights[id] {
			changed[id] = height
		}
	}
	return sortedHeights(changed)
}
