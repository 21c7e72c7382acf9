package recode

import (
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// Purge runs remove, which takes entries out of the state, and then leaves nothing in
// the packs or the log that no point holds. As in Prune, each step leaves a sound store.
// The later steps do not depend on the first, so any purge finishes what another began.
func (r *Recoder) Purge(ctx context.Context, remove func() error) error {
	w, diskFull := r.Writer, false
	dropChunks := func() error { return r.dropPoints(ctx, w.Index.Points()) }
	for _, step := range []func() error{
		remove,
		dropChunks,
		func() error { return r.detach(ctx) },
		dropChunks,
		func() error { return r.repackExactly(ctx, diskFull) },
		func() error { return w.ErasePacks(ctx) },
		func() error { return w.EraseLog(ctx) },
	} {
		if err := r.runStep(ctx, step, &diskFull); err != nil {
			return err
		}
		if r.marked > 0 {
			return fault.Damaged("some data cannot be read; run `yesterfs repair`, and then this again")
		}
	}
	return w.RestoreSpare(ctx)
}

// detach gives a new form to each delta that hangs on a chunk which no point holds.
// The new bases lie further along the same chains, so whichever way the deltas point,
// no cycle forms and no chain grows.
func (r *Recoder) detach(ctx context.Context) error {
	x, held := r.Writer.Index, bitset.Set{}
	err := x.EachVersions(func(versions []index.Entry) bool {
		for i := range versions {
			held.AddChunks(versions[i].Content)
		}
		return true
	})
	if err != nil {
		return err
	}
	r.Meter.Stage("composing deltas", 0, 0)
	enc := r.newEncoder(ctx, func(*index.Chunk, []uint64) {})
	packs, err := enc.finish(x.EachChunk(func(c *index.Chunk) (err error) {
		if !held.Has(c.ID) || !slices.ContainsFunc(c.Bases, func(base uint64) bool { return !held.Has(base) }) {
			return nil
		}
		t := task{required: true, stays: held.Has}
		if t.chunk, err = read.Lookup(x, c.ID); err != nil {
			return err
		}
		sources, err := r.Reader.Compose(ctx, x, &t.chunk, held.Has)
		if fault.Ignore(err) != nil {
			return err
		}
		if bases := fromHints(sources, int(c.Size)); bases != nil {
			t.file = &baseFile{extents: bases}
		}
		return enc.add(t)
	}))
	damaged := r.takeDamage()
	if err != nil || len(packs)+len(damaged) == 0 {
		return err
	}
	return r.commit(ctx, packs, &index.Change{Damaged: damaged})
}

// repackExactly rewrites every pack that has a byte which no chunk needs. The index's
// count of dead bytes is rounded, and would miss a few bytes in a frame that compresses well.
func (r *Recoder) repackExactly(ctx context.Context, onePack bool) error {
	var chosen []index.Pack
	var total int64
	x := r.Writer.Index
	err := x.EachPack(func(p index.Pack, _ index.Usage) error {
		chunks, err := x.ChunksIn(p.ID)
		live, whole := map[uint32]uint32{}, int64(0)
		for _, c := range chunks {
			if live[c.Frame] += c.Len; live[c.Frame] == c.FrameSize {
				whole += int64(c.FrameLen)
			}
		}
		if !p.Retired && whole < p.Data {
			chosen, total = append(chosen, p), total+p.Size
		}
		return err
	})
	if err != nil || len(chosen) == 0 {
		return err
	}
	r.Meter.Stage("repacking", 0, total)
	packsPerStep := stepSize / pack.TargetSize
	if onePack {
		packsPerStep = 1
	}
	for step := range slices.Chunk(chosen, packsPerStep) {
		if err := r.rewrite(ctx, step, Tolerance{}); err != nil {
			return err
		}
		if err := r.Writer.Sweep(ctx); err != nil {
			return err
		}
	}
	return nil
}
