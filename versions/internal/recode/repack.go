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
	// Bytes is left alone on top of that: it is too little to be worth the time.
	Bytes int64
}

// A backup is tolerant, since it runs every night and the user may be waiting; the
// more so where repacking means fetching the data and sending it back.
var (
	afterBackup       = Tolerance{Frame: 100, Store: 50, Bytes: 600 << 10}
	afterRemoteBackup = Tolerance{Frame: 300, Store: 300, Bytes: 600 << 10}
	afterPrune        = Tolerance{Frame: 20, Store: 20}
)

// RepackAfterBackup is Repack with a backup's tolerance.
func (r *Recoder) RepackAfterBackup(ctx context.Context) error {
	if r.Writer.Local() {
		return r.Repack(ctx, afterBackup, false)
	}
	return r.Repack(ctx, afterRemoteBackup, false)
}

// rebuilds reports whether a frame of which this much is live is worth compressing anew.
func (t Tolerance) rebuilds(live, size int64) bool { return (size-live)*1000 > size*t.Frame }

// usage is how much of a pack is needed.
type usage struct {
	index.Pack
	kept    int64 // about what its frames would take if it were rewritten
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

// usageOf measures the packs in use, counting only the chunks that live accepts.
func usageOf(x *index.Index, t Tolerance, live func(id uint64) bool) ([]*usage, error) {
	packs, err := x.Packs()
	if err != nil {
		return nil, err
	}
	var all []*usage
	byID := make(map[uint64]*usage, len(packs))
	for _, p := range packs {
		if !p.Retired {
			byID[p.ID] = &usage{Pack: p}
			all = append(all, byID[p.ID])
		}
	}
	type frame struct {
		usage                *usage
		offset, length, size uint32
	}
	shared := map[frame]int64{}
	var u *usage
	err = x.EachChunk(func(c *index.Chunk) error {
		if live != nil && !live(c.ID) {
			return nil
		}
		if u == nil || u.ID != c.Pack {
			if u = byID[c.Pack]; u == nil {
				return fault.Damaged("a chunk lies in a pack that is not in use")
			}
		}
		if u.chunks, u.damaged = u.chunks+1, u.damaged || c.Damaged; c.Len == c.FrameSize {
			u.kept += int64(c.FrameLen)
		} else {
			shared[frame{u, c.Frame, c.FrameLen, c.FrameSize}] += int64(c.Len)
		}
		return nil
	})
	for f, live := range shared {
		if !t.rebuilds(live, int64(f.size)) {
			live = int64(f.size)
		}
		f.usage.kept += int64(f.length) * live / int64(f.size)
	}
	return all, err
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
		all, err := usageOf(r.Writer.Index, Tolerance{}, nil)
		if err != nil {
			return err
		}
		var empty index.Change
		for _, u := range all {
			if u.Retired = u.chunks == 0; u.Retired {
				empty.Packs = append(empty.Packs, u.Pack)
			}
		}
		return tx.Add(&empty)
	})
	if errors.Is(err, storage.ErrConflict) { // what seemed lost may have been moved by the winner
		r.marked -= len(c.Damaged)
	}
	return err
}

const (
	// Packs below smallPack are merged when there are more than manySmall of them.
	smallPack = 1 << 20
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
	// Once it is due it goes well below the limit, or it would be due again the next
	// night; and a pack that frees more than it copies is always a bargain.
	due := (dead-t.Bytes)*1000 > total*t.Store
	var chosen []*usage
	for _, u := range all {
		if u.chunks == 0 || due && (share(u) > 0.5 || dead*4000 > total*t.Store && u.dead() > 0) || small > manySmall && u.small() {
			chosen, dead, total = append(chosen, u), dead-u.dead(), total-u.dead()
		}
	}
	return chosen
}

// Repack rewrites the packs with most dead bytes, until the rest can be tolerated.
// With onePack it commits and deletes after each, so that it needs hardly any free space.
func (r *Recoder) Repack(ctx context.Context, t Tolerance, onePack bool) error {
	if r.Writer.AppendOnly() { // nothing would be deleted
		return nil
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
	// Each commit passes over every chunk, so a very large store takes larger steps.
	limit := max(stepSize, total/32)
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
