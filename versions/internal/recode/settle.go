package recode

import (
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// Settlement is the reverse deltas that the newest point makes possible.
type Settlement struct {
	point uint64
	pairs []pair
	inUse bitset.Set
	bytes int64
}

// PlanSettlement finds the chunks that the newest point has stopped using. It
// returns nil if there are none, or if they have been dealt with.
func PlanSettlement(x *index.Index) (*Settlement, error) {
	points := x.Points()
	n := len(points)
	if n < 2 || x.Summary().Settled >= points[n-1].Number {
		return nil, nil
	}
	s := &Settlement{point: points[n-1].Number, inUse: bitset.Set{}}
	var err error
	if s.pairs, err = pairsBetween(x, points[n-2].Number, s.point); err != nil {
		return nil, err
	}
	if s.pairs = slices.DeleteFunc(s.pairs, func(p pair) bool { return p.next.Content == "" }); len(s.pairs) == 0 {
		return nil, nil
	}
	if err := x.EachNewest(func(e *index.Entry) error { s.inUse.AddChunks(e.Content); return nil }); err != nil {
		return nil, err
	}
	for _, p := range s.pairs {
		replaced := 0
		for id := range p.old.Content.Chunks() {
			if !s.inUse.Has(id) {
				replaced++
			}
		}
		s.bytes += min(p.old.Size, int64(replaced)*index.MaxChunk/2)
	}
	return s, nil
}

// Settle turns the chunks into deltas against their successors. Those are full,
// so no cycle can form; and a chunk at the cap stays full, so no chain passes it.
func (r *Recoder) Settle(ctx context.Context, s *Settlement) error {
	r.Meter.Stage("making deltas", 0, s.bytes)
	x := r.Writer.Index
	for id, hints := range r.Hints {
		r.Hints[id] = slices.DeleteFunc(hints, func(h read.Source) bool { return !s.inUse.Has(h.Chunk.ID) })
	}
	heights, queued := map[uint64]uint8{}, bitset.Set{}
	run := r.start(ctx, func(c *index.Chunk, bases []uint64) {
		for _, base := range bases {
			heights[base] = max(heights[base], c.Height+1)
		}
	})
	var err error
	for i := 0; i < len(s.pairs) && err == nil; i++ {
		err = run.addPair(&s.pairs[i], func(t *task) bool {
			c := &t.chunk
			return t.file != nil && !c.IsDelta() && !c.Damaged && !r.Unusable.Has(c.ID) && int(c.Height) < r.Cap &&
				!s.inUse.Has(c.ID) && queued.Add(c.ID)
		})
	}
	packs, err := run.finish(err)
	if err != nil {
		return err
	}
	for id, height := range heights {
		base, err := read.Lookup(x, id)
		if err != nil {
			return err
		}
		if base.Height >= height {
			delete(heights, id)
		}
	}
	return r.commit(ctx, packs, &index.Change{Heights: sortedHeights(heights), Damaged: r.takeDamage(), Settled: s.point})
}
