package recode

import (
	"cmp"
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// This file is for a store on another machine that cannot compute. Making a reverse delta
// there means fetching the old chunk, and the space comes back only when the rest of its
// pack has been fetched and stored again. So the work waits until it frees nearly the whole
// pack. What is still waiting at the next prune is done then.

const (
	// lookBack is how many earlier points are searched for chunks that have waited.
	lookBack = 16
	// A pack is rewritten when what must be fetched to keep is at most this part of what it frees.
	fetchedPerFreed = 0.1
)

// planFrugally widens a plan to the older versions of its files, and then limits it to the
// packs that it would nearly empty. It returns nil if there are none.
func planFrugally(x *index.Index, plan *Plan) (*Plan, error) {
	edited := bitset.Set{} // only these can be read from the source, to serve as bases
	for _, p := range plan.pairs {
		edited.Add(p.next.ID)
	}
	older := x.Span(x.Summary().Settled, plan.point)
	for _, p := range slices.Backward(older[max(0, len(older)-lookBack):max(0, len(older)-1)]) {
		pairs, err := pairsBetween(x, p.Number, plan.point)
		if err != nil {
			return nil, err
		}
		plan.pairs = append(plan.pairs, slices.DeleteFunc(pairs, func(p pair) bool { return !edited.Has(p.next.ID) })...)
	}
	var err error
	if plan.inUse, err = stillUsed(x, plan.pairs); err != nil {
		return nil, err
	}
	replaced, byPack := bitset.Set{}, map[uint64][]uint64{}
	for _, p := range plan.pairs {
		for id := range p.old.Content.Chunks() {
			c, err := read.Lookup(x, id)
			if err != nil {
				return nil, err
			}
			if !plan.inUse.Has(id) && !c.IsDelta() && replaced.Add(id) {
				byPack[c.Pack] = append(byPack[c.Pack], id)
			}
		}
	}
	plan.only, plan.bytes = bitset.Set{}, 0
	for id, chunks := range byPack {
		var u usage
		if u.Pack, _, err = x.Pack(id); err == nil {
			err = u.measure(x, Tolerance{}, func(id uint64) bool { return !replaced.Has(id) })
		}
		if err != nil {
			return nil, err
		}
		if u.worthFetching(u.frames) {
			for _, id := range chunks {
				plan.only.Add(id)
			}
			plan.bytes += int64(len(chunks)) * index.MaxChunk / 2
		}
	}
	if len(plan.only) == 0 {
		return nil, nil
	}
	return plan, nil
}

// worthFetching reports whether rewriting the pack frees enough to fetch this many bytes of it.
func (u *usage) worthFetching(bytes int64) bool {
	return !u.damaged && float64(bytes) <= fetchedPerFreed*float64(u.dead())
}

// fetchExactly makes a new encoder fetch only the frames that it needs. The chunks of a
// file lie in the packs of many days, so reading ahead would fetch each pack again and
// again. Several requests at once keep the link busy instead.
func (enc *encoder) fetchExactly() {
	_ = enc.queue.Wait() // it is empty
	enc.reader, enc.queue = read.NewExact(enc.Writer.Repo, 16<<20), ordered.NewWide(enc.ctx, 8)
}

// paysOff reports whether the deltas so far have saved nearly all that was fetched for them.
// Those of a compressed or encrypted file do not. It waits for the results whenever as
// much is under way as has been tried, so that little is fetched for nothing.
func (enc *encoder) paysOff() bool {
	const sample = 256 << 10 // too little to judge by
	if tried := enc.tried.Load(); enc.queued-tried > max(tried, sample) {
		_ = enc.flush() // finish reports a failure
	}
	tried := enc.tried.Load()
	return tried < sample || tried*85 <= enc.saved.Load()*100
}

// Outside is a place other than the store from which some of its chunks can be read.
type Outside interface {
	Has(id uint64) bool
	// Read returns a chunk's checked bytes, or nil if it cannot give them after all.
	Read(ctx context.Context, id uint64) ([]byte, error)
}

// FindOutside returns the Outside for some chunks of a store.
type FindOutside func(x *index.Index, wanted bitset.Set) (Outside, error)

// repackFrugally rewrites the packs that are mostly dead, if little of them has to be
// fetched for it. Full chunks that FindOutside can give need not be.
func (r *Recoder) repackFrugally(ctx context.Context) error {
	x := r.Writer.Index
	if r.Writer.AppendOnly() || x.Totals().Dead == 0 {
		return nil
	}
	all, err := usageOf(x, Tolerance{}, nil)
	if err != nil {
		return err
	}
	all = slices.DeleteFunc(all, func(u *usage) bool { return u.dead() <= u.Size/2 })
	var outside Outside
	wanted := bitset.Set{}
	if r.FindOutside != nil && len(all) > 0 {
		for _, u := range all {
			chunks, err := x.ChunksIn(u.ID)
			if err != nil {
				return err
			}
			for _, c := range chunks {
				if !c.IsDelta() {
					wanted.Add(c.ID)
				}
			}
		}
		if outside, err = r.FindOutside(x, wanted); err != nil {
			return err
		}
	}
	var chosen []index.Pack
	var total int64
	for _, u := range all {
		fetched := usage{Pack: u.Pack}
		if err := fetched.measure(x, Tolerance{}, func(id uint64) bool { return !wanted.Has(id) || !outside.Has(id) }); err != nil {
			return err
		}
		if u.worthFetching(fetched.frames) {
			chosen, total = append(chosen, u.Pack), total+u.Size
		}
	}
	if len(chosen) == 0 {
		return nil
	}
	r.Meter.Stage("repacking", 0, total)
	for step := range slices.Chunk(chosen, stepSize/pack.TargetSize) {
		if outside != nil {
			if step, err = r.sendAgain(ctx, step, outside); err != nil {
				return err
			}
		}
		if len(step) > 0 {
			if err := r.rewrite(ctx, step, Tolerance{}); err != nil {
				return err
			}
		}
	}
	return nil
}

// sendAgain stores the chunks of some packs anew, from outside. It returns the packs that still hold others.
func (r *Recoder) sendAgain(ctx context.Context, packs []index.Pack, outside Outside) (left []index.Pack, err error) {
	packer := r.Writer.NewPacker(ctx)
	for i := 0; i < len(packs) && err == nil; i++ {
		var chunks []index.Chunk
		chunks, err = r.Writer.Index.ChunksIn(packs[i].ID)
		sent := 0
		for j := 0; j < len(chunks) && err == nil; j++ {
			var data []byte
			if data, err = outside.Read(ctx, chunks[j].ID); data != nil {
				sent++
				err = packer.Add(index.Chunk{ID: chunks[j].ID, Height: chunks[j].Height}, data)
			}
		}
		if sent < len(chunks) {
			left = append(left, packs[i])
		}
	}
	written, failed := packer.Close()
	if err = cmp.Or(err, failed); err != nil || len(written) == 0 {
		return left, err
	}
	return left, r.commit(ctx, written, &index.Change{})
}
