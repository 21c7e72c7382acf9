package recode

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Tolerance says how much dead data is left alone, in thousandths.
type Tolerance struct {
	// Frame is the dead part of a frame from which it is compressed anew. Other
	// frames are only ever copied, which is ten times as fast.
	Frame int64
	// Store is the part of the store that rewriting could free.
	Store int64
	// Left is the part that may stay once rewriting has begun. The less that is, the
	// more of what is copied is live, and the longer until rewriting is due again.
	Left int64
	// Bytes is left alone on top of that: it is too little to be worth the time.
	Bytes int64
}

// A backup is tolerant, since it runs every night and the user may be waiting. Most dead bytes
// are spread thinly, and freeing those means copying ten times as many. That is left undone,
// except in a store so small that it takes a moment.
var (
	afterBackup      = Tolerance{Frame: 100, Store: 75, Left: 48}
	afterSmallBackup = Tolerance{Frame: 100, Store: 50, Left: 12, Bytes: 600 << 10}
	afterPrune       = Tolerance{Frame: 20, Store: 20, Left: 5}
)

const smallStore = 64 << 20

// RepackAfterBackup is Repack with a backup's tolerance.
func (r *Recoder) RepackAfterBackup(ctx context.Context) error {
	switch {
	case !r.Writer.Local():
		return r.repackFrugally(ctx)
	case r.Writer.Index.Totals().Bytes <= smallStore:
		return r.Repack(ctx, afterSmallBackup, false)
	}
	return r.Repack(ctx, afterBackup, false)
}

// rebuilds reports whether a frame of which this much is live is worth compressing anew.
func (t Tolerance) rebuilds(live, size int64) bool { return (size-live)*1000 > size*t.Frame }

// usage is how much of a pack is needed.
type usage struct {
	index.Pack
	kept    int64 // about what its frames would take if it were rewritten
	frames  int64 // what the frames that hold its chunks take now
	chunks  int
	damaged bool
}

// small reports whether the pack would gain from being merged with others.
func (u *usage) small() bool { return u.Size < smallPack && u.chunks < smallPack/chunkCost }

// dead returns the bytes that rewriting the pack would save.
func (u *usage) dead() int64 {
	if u.chunks == 0 {
		return u.Size
	}
	return max(0, u.Data-u.kept)
}

// usageOf measures the packs in use, counting only the chunks that live accepts. The
// first result stands for all the packs that rewriting would not improve.
func usageOf(x *index.Index, t Tolerance, live func(id uint64) bool) ([]*usage, error) {
	rest := &usage{chunks: smallPack}
	all := []*usage{rest}
	err := x.EachPack(func(p index.Pack, known index.Usage) (err error) {
		u := usage{Pack: p, kept: p.Data - min(known.Dead, p.Data), chunks: int(known.Chunks), damaged: known.Damaged > 0}
		if p.Retired {
			return nil
		}
		if live != nil || known.Dead > 0 {
			err = u.measure(x, t, live)
		}
		if u.chunks > 0 && u.dead() == 0 && !u.small() {
			rest.Size += p.Size
		} else {
			all = append(all, new(u))
		}
		return err
	})
	return all, err
}

// measure looks at the pack's chunks, frame by frame.
func (u *usage) measure(x *index.Index, t Tolerance, live func(id uint64) bool) error {
	chunks, err := x.ChunksIn(u.ID)
	type frame struct{ offset, length, size uint32 }
	frames := map[frame]int64{}
	*u = usage{Pack: u.Pack}
	for _, c := range chunks {
		if live == nil || live(c.ID) {
			u.chunks, u.damaged = u.chunks+1, u.damaged || c.Damaged
			frames[frame{c.Frame, c.FrameLen, c.FrameSize}] += int64(c.Len)
		}
	}
	for f, live := range frames {
		if !t.rebuilds(live, int64(f.size)) {
			live = int64(f.size)
		}
		u.kept, u.frames = u.kept+int64(f.length)*live/int64(f.size), u.frames+int64(f.length)
	}
	return err
}

// emptyPacks returns the packs in use in which no chunk lies, as they are once retired.
func emptyPacks(x *index.Index) ([]index.Pack, error) {
	packs, err := x.IdlePacks()
	if err != nil {
		return nil, err
	}
	packs = slices.DeleteFunc(packs, func(p index.Pack) bool { return p.Retired })
	for i := range packs {
		packs[i].Retired = true
		// They will be deleted, so a count in the index is not taken on trust.
		if chunks, err := x.ChunksIn(packs[i].ID); err != nil || len(chunks) > 0 {
			return nil, cmp.Or(err, fault.Damaged("the index counts no chunk in a pack that has some; run `yesterfs repair`"))
		}
	}
	return packs, nil
}

// commit writes an entry with new packs and a change, and retires the packs in
// which no chunk lies after that.
func (r *Recoder) commit(ctx context.Context, packs []pack.Written, c *index.Change) error {
	err := r.Writer.Commit(ctx, func(tx *repo.Tx) error {
		if err := tx.AddPacks(packs, nil); err != nil {
			return err
		}
		if err := tx.Add(c); err != nil {
			return err
		}
		empty, err := emptyPacks(r.Writer.Index)
		if err != nil {
			return err
		}
		return tx.Add(&index.Change{Packs: empty})
	})
	if errors.Is(err, storage.ErrConflict) { // what seemed lost may have been moved by the winner
		r.marked -= len(c.Damaged)
	}
	return err
}

const (
	// Packs below smallPack are merged when there are more than manySmall of them.
	smallPack = index.SmallPack
	manySmall = 32
	// stepSize bounds the data that one commit moves, and so the room that repacking needs.
	stepSize = 256 << 20
	// chunkCost is the bytes that take as much effort to move as a chunk's record.
	chunkCost = 256
)

// choosePacks returns the packs to rewrite, the deadest first.
func choosePacks(all []*usage, t Tolerance) []*usage {
	var total, dead, small int64
	for _, u := range all {
		total += u.Size
	}
	all = slices.DeleteFunc(all, func(u *usage) bool { return u.damaged })
	for _, u := range all {
		if dead += u.dead(); u.small() {
			small++
		}
	}
	share := func(u *usage) float64 { return float64(u.dead()) / float64(max(u.Size, 1)) }
	slices.SortStableFunc(all, func(a, b *usage) int { return cmp.Compare(share(b), share(a)) })
	// Once rewriting is due, a pack that frees more than it copies is always a bargain.
	due := (dead-t.Bytes)*1000 > total*t.Store
	var chosen []*usage
	for _, u := range all {
		if u.chunks == 0 || due && (share(u) > 0.5 || dead*1000 > total*t.Left && u.dead() > 0) || small > manySmall && u.small() {
			chosen, dead, total = append(chosen, u), dead-u.dead(), total-u.dead()
		}
	}
	return chosen
}

// mayBeExceeded tells from the index's totals, without a look at each pack, whether
// any might be chosen. That look costs more in a large store, so more small packs wait for it.
func (t Tolerance) mayBeExceeded(x *index.Index) (bool, error) {
	if all := x.Totals(); (all.Dead-t.Bytes)*1000 > all.Bytes*t.Store || all.Small > manySmall+all.Packs/1000 {
		return true, nil
	}
	empty, err := emptyPacks(x)
	return len(empty) > 0, err
}

// Repack rewrites the packs with most dead bytes, until the rest can be tolerated.
// With onePack it commits and deletes after each, so that it needs hardly any free space.
func (r *Recoder) Repack(ctx context.Context, t Tolerance, onePack bool) error {
	if r.Writer.AppendOnly() { // nothing would be deleted
		return nil
	}
	if due, err := t.mayBeExceeded(r.Writer.Index); !due {
		return err
	}
	all, err := usageOf(r.Writer.Index, t, nil)
	if err != nil {
		return err
	}
	chosen := choosePacks(all, t)
	if onePack { // each makes room for the next
		slices.SortStableFunc(chosen, func(a, b *usage) int { return cmp.Compare(a.kept, b.kept) })
	}
	var total int64
	for _, u := range chosen {
		total += u.Size
	}
	if len(chosen) > 0 {
		r.Meter.Stage("repacking", 0, total)
	}
	// Deleting after each step takes a listing of all packs, so a very large job takes larger steps.
	limit := min(max(stepSize, total/32), 16*stepSize)
	for len(chosen) > 0 {
		var step []index.Pack
		for size := int64(0); len(chosen) > 0 && size < limit && (!onePack || step == nil); chosen = chosen[1:] {
			step, size = append(step, chosen[0].Pack), size+chosen[0].kept+int64(chosen[0].chunks)*chunkCost*8
		}
		if err := r.rewrite(ctx, step, t); err != nil {
			return err
		}
		if len(chosen) > 0 || onePack {
			if err := r.Writer.Sweep(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}
