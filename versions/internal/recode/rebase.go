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
	height perChunk[uint8]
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
	b := &rebaser{graph: g, gaps: gaps, pinned: bitset.Set{}, height: perChunk[uint8]{}}
	for _, id := range g.damaged {
		b.pinned.Add(id)
		if err := g.reach(b.pinned, id, func(uint64) bool { return true }); err != nil {
			return true, err
		}
	}
	b.encoder = r.newEncoder(ctx, func(c *index.Chunk, bases []uint64) { g.rebased[c.ID] = bases })
	packs, err := b.finish(b.walk())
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

func (b *rebaser) walk() error {
	byPoint := make([]index.ContentBuilder, len(b.points)+1) // which holds runs of numbers in a few bytes
	for id, last := range b.lastUse.nonZero() {
		if b.deltas.Has(id) || int(last) < len(b.points) {
			byPoint[last].AddChunk(id)
		}
	}
	for last := 1; last <= len(b.points); last++ {
		chunks := byPoint[last].Finish()
		if err := b.recodePoint(last, chunks); err != nil {
			return err
		}
		for id := range chunks.Chunks() {
			bases, err := b.bases(id)
			if err != nil {
				return err
			}
			for _, base := range bases {
				b.height.raise(base, 1, min(b.height.get(id), 254)+1)
			}
		}
	}
	return nil
}

// mayDependOn reports whether a chunk of this height, last used in points[last-1], may depend
// on base. A pinned delta cannot be made full at the cap, so its chain must not grow.
func (b *rebaser) mayDependOn(base uint64, last int, height uint8) bool {
	return int(b.lastUse.get(base)) > last && (!b.pinned.Has(base) || !b.deltas.Has(base) || height < b.heights.get(base))
}

// recodePoint deals with the chunks whose last use is points[last-1].
func (b *rebaser) recodePoint(last int, chunks index.Content) error {
	hasNext := last < len(b.points)
	afterGap := hasNext && (b.gaps.Has(b.points[last].Number) || b.points[last].Number > b.Writer.Index.Summary().Settled)
	wanted, required := bitset.Set{}, bitset.Set{} // the form of a required chunk cannot stay
	for id := range chunks.Chunks() {
		height := int(b.height.get(id))
		bases, err := b.bases(id)
		if err != nil {
			return err
		}
		switch {
		case b.pinned.Has(id):
		case bases != nil:
			if height >= b.Cap || slices.ContainsFunc(bases, func(base uint64) bool { return !b.mayDependOn(base, last, b.height.get(id)) }) {
				wanted.Add(id)
				required.Add(id)
			}
		// One that was left full at the cap becomes a delta once the whole chain fits.
		case height < b.Cap && (afterGap || int(b.heights.get(id)) >= b.Cap && height+len(b.points)-last <= b.Cap):
			wanted.Add(id)
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	queued := bitset.Set{}
	want := func(t *task) bool {
		id := t.chunk.ID
		height := b.height.get(id)
		if int(height) >= b.Cap {
			t.file = nil
		}
		if !wanted.Has(id) || t.file == nil || !queued.Add(id) {
			return false
		}
		t.required, t.chunk.Height = required.Has(id), height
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
	for id := range chunks.Chunks() {
		if required.Has(id) && !queued.Has(id) {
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
	for id, was := range b.heights.nonZero() {
		if height := b.height.get(id); height < was && !b.pinned.Has(id) && b.lastUse.get(id) != 0 {
			changed[id] = height
		}
	}
	for id, height := range b.height.nonZero() {
		if height > b.heights.get(id) {
			changed[id] = height
		}
	}
	return sortedHeights(changed)
}
