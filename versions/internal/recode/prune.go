package recode

import (
	"context"
	"fmt"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Prune removes points and frees what only they needed. Each step is a commit
// that leaves a sound store, and the next prune finishes what one leaves undone.
// The steps that free space come first, so that a full disk makes its own room.
func (r *Recoder) Prune(ctx context.Context, drop []uint64) error {
	w := r.Writer
	var kept []index.Point
	dropped, gaps := bitset.Set{}, bitset.Set{}
	for _, number := range drop {
		dropped.Add(number)
	}
	for i, p := range w.Index.Points() {
		if !dropped.Has(p.Number) {
			if kept = append(kept, p); i > 0 && dropped.Has(w.Index.Points()[i-1].Number) {
				gaps.Add(p.Number)
			}
		}
	}
	w.DeleteAll = true
	diskFull, before := false, w.StoredBytes()
	for i, step := range []func() error{
		func() error { return r.dropPoints(ctx, kept) },
		func() error { return r.closeGaps(ctx, gaps) },
		func() error {
			if r.FindOutside != nil && !diskFull {
				return r.repackFrugally(ctx)
			}
			return r.Repack(ctx, afterPrune, diskFull)
		},
		func() error { return w.ConsolidateIfWasteful(ctx) },
	} {
		err := r.runStep(ctx, step, &diskFull)
		if i > 0 && fault.DiskFull(err) {
			return r.endOnFullDisk(ctx, before, err)
		}
		if err != nil {
			return err
		}
	}
	return w.RestoreSpare(ctx)
}

// runStep runs a step, and once more after making room if the disk is full.
func (r *Recoder) runStep(ctx context.Context, step func() error, diskFull *bool) error {
	err := step()
	if fault.DiskFull(err) {
		*diskFull = true
		if err = r.makeRoom(ctx); err == nil {
			err = step()
		}
	}
	if err == nil && *diskFull {
		err = r.Writer.Sweep(ctx)
	}
	return err
}

// endOnFullDisk ends a prune whose points are gone, but which has no room to free all
// their space. That is a failure only if the greater part is still to be freed.
func (r *Recoder) endOnFullDisk(ctx context.Context, before int64, cause error) error {
	w := r.Writer
	if err := w.Recover(ctx); err != nil {
		return err
	}
	all, err := usageOf(w.Index, afterPrune, nil)
	if err != nil {
		return err
	}
	var dead int64
	for _, u := range all {
		dead += u.dead()
	}
	if before-w.StoredBytes() > dead {
		return w.RestoreSpare(ctx)
	}
	return fmt.Errorf("the points are removed, but their space comes back only by rewriting packs, which takes up to %d MiB of room: %w", repo.LargeSpare>>20, cause)
}

// FinishPrune finishes what a prune had to leave undone around damage that is now
// healed: the newest point becomes full, and chunks that nothing needs are dropped.
func (r *Recoder) FinishPrune(ctx context.Context) error {
	g, err := loadGraph(r.Writer.Index, r.Writer.Index.Points())
	if err == nil {
		err = r.fillNewest(ctx, g)
	}
	if err != nil {
		return err
	}
	return r.closeGaps(ctx, bitset.Set{})
}

// closeGaps frees the chunks of removed points that kept deltas still depend on. In a
// store of forward deltas those stay, since new deltas would have to be fetched and sent.
func (r *Recoder) closeGaps(ctx context.Context, gaps bitset.Set) error {
	if r.Writer.Forward() {
		return nil
	}
	return r.rebase(ctx, gaps)
}

// makeRoom frees all that it can without new deltas.
func (r *Recoder) makeRoom(ctx context.Context) error {
	w := r.Writer
	if err := w.MakeRoom(ctx); err != nil {
		return err
	}
	err := r.dropPoints(ctx, w.Index.Points())
	if fault.DiskFull(err) {
		if err = w.DeleteLeftovers(ctx); err == nil {
			err = r.dropPoints(ctx, w.Index.Points())
		}
	}
	if err != nil {
		return err
	}
	if err := w.Sweep(ctx); err != nil {
		return err
	}
	if err := r.Repack(ctx, Tolerance{}, true); !fault.DiskFull(err) {
		return err
	}
	// The copy that did not fit must not keep the room that it took.
	if err := w.Recover(ctx); err != nil {
		return err
	}
	return w.DeleteLeftovers(ctx)
}

// dropPoints keeps only these points, and the chunks that they need as things are
// encoded now. It also retires what interrupted runs have left.
func (r *Recoder) dropPoints(ctx context.Context, kept []index.Point) error {
	w := r.Writer
	c := &index.Change{}
	rest := kept
	for _, p := range w.Index.Points() {
		if len(rest) > 0 && rest[0].Number == p.Number {
			rest = rest[1:]
		} else {
			c.DropPoints = append(c.DropPoints, p.Number)
		}
	}
	g, err := loadGraph(w.Index, kept)
	if err != nil {
		return err
	}
	found := r.marked
	if err := r.fillNewest(ctx, g); err != nil {
		return err
	}
	if r.marked > found && len(c.DropPoints) > 0 { // the damage is marked now, so a second try goes ahead
		return fault.Damaged("parts of " + kept[len(kept)-1].Name + ", which would be the newest point, cannot be read, so no point was removed; " +
			"`yesterfs verify` names them, and repeating the prune accepts that")
	}
	if c.DropChunks, err = g.unneeded(w.Index); err != nil {
		return err
	}
	survey, err := w.Survey(ctx, w.Index)
	if err != nil {
		return err
	}
	if err := w.RetireLeftovers(survey, c); err != nil {
		return err
	}
	if len(c.DropPoints)+len(c.DropChunks)+len(c.Packs) == 0 {
		return nil
	}
	return r.commit(ctx, nil, c)
}

// fillNewest makes the last of the graph's points full, before it becomes the newest.
func (r *Recoder) fillNewest(ctx context.Context, g *graph) error {
	if r.Writer.Forward() { // there the newest point is the deltas
		return nil
	}
	ids := g.newestDeltas()
	if len(ids) == 0 {
		return nil
	}
	r.Meter.Stage("rebuilding the newest point", 0, 0)
	enc := r.newEncoder(ctx, func(c *index.Chunk, _ []uint64) { g.rebased[c.ID] = nil })
	packs, err := enc.finish(enc.addFull(ids, g.heights))
	if err != nil {
		return err
	}
	damaged := r.takeDamage()
	if len(packs)+len(damaged) == 0 {
		return nil
	}
	return r.commit(ctx, packs, &index.Change{Damaged: damaged})
}

// addFull queues chunks to be stored full, with these heights.
func (enc *encoder) addFull(ids []uint64, heights perChunk[uint8]) error {
	slices.Sort(ids)
	for _, id := range ids {
		c, err := read.Lookup(enc.Writer.Index, id)
		if c.Height = heights.get(id); err == nil {
			err = enc.add(task{chunk: c, required: true})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
