package recode

import (
	"cmp"
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// usage is how much of a pack is needed.
type usage struct {
	index.Pack
	raw, frames int64 // the size of its chunks' items, and of the frames that hold any
	damaged     bool
}

// dead estimates the bytes that rewriting the pack would save.
func (u *usage) dead() int64 {
	const overhead = 256 // header and table, roughly
	if u.raw >= u.Raw {
		return 0
	}
	byItems := float64(u.Size) * (1 - float64(u.raw)/float64(u.Raw))
	return max(int64(byItems), u.Size-u.frames-u.Size/50-overhead)
}

// usageOf measures the packs in use, counting only the chunks that live accepts.
func usageOf(x *index.Index, live func(id uint64) bool) ([]*usage, error) {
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
		pack   uint64
		offset uint32
	}
	var last frame
	var u *usage
	seen := map[frame]bool{}
	return all, x.EachChunk(func(c *index.Chunk) error {
		if live != nil && !live(c.ID) {
			return nil
		}
		if f := (frame{c.Pack, c.Frame}); f != last {
			if last, u = f, byID[c.Pack]; u == nil {
				return fault.Damaged("a chunk lies in a pack that is not in use")
			}
			if !seen[f] {
				seen[f], u.frames = true, u.frames+int64(c.FrameLen)
			}
		}
		u.raw, u.damaged = u.raw+int64(c.Len), u.damaged || c.Damaged
		return nil
	})
}

// commit writes an entry with new packs and a change, and retires the packs in
// which no chunk lies after that.
func (r *Recoder) commit(ctx context.Context, packs []pack.Written, c *index.Change) error {
	return r.Writer.Commit(ctx, func(tx *repo.Tx) error {
		if err := tx.AddPacks(packs, nil); err != nil {
			return err
		}
		if err := tx.Add(c); err != nil {
			return err
		}
		all, err := usageOf(r.Writer.Index, nil)
		if err != nil {
			return err
		}
		var empty index.Change
		for _, u := range all {
			if u.Retired = u.raw == 0; u.Retired {
				empty.Packs = append(empty.Packs, u.Pack)
			}
		}
		return tx.Add(&empty)
	})
}

const (
	// Packs below smallPack are merged when there are more than manySmall of them.
	smallPack = 1 << 20
	manySmall = 32
	// stepSize bounds the data that one commit moves, and so the room that repacking needs.
	stepSize = 256 << 20
)

// choosePacks returns the packs to rewrite, the deadest first, if more than limit
// per mille of the store is dead.
func choosePacks(all []*usage, limit int64) []*usage {
	var total, dead, small int64
	for _, u := range all {
		total += u.Size
	}
	all = slices.DeleteFunc(all, func(u *usage) bool { return u.damaged && u.raw > 0 })
	for _, u := range all {
		if dead += u.dead(); u.Size < smallPack {
			small++
		}
	}
	share := func(u *usage) float64 { return float64(u.dead()) / float64(max(u.Size, 1)) }
	slices.SortStableFunc(all, func(a, b *usage) int { return cmp.Compare(share(b), share(a)) })
	var chosen []*usage
	for _, u := range all {
		if u.raw == 0 || dead*1000 > total*limit && u.dead() > 0 || small > manySmall && u.Size < smallPack {
			chosen, dead, total = append(chosen, u), dead-u.dead(), total-u.dead()
		}
	}
	return chosen
}

// Repack rewrites the packs with most dead bytes, until at most limit per mille
// of the store is dead. With onePack it commits and deletes after each, so that it
// needs hardly any free space.
func (r *Recoder) Repack(ctx context.Context, limit int64, onePack bool) error {
	if r.Writer.AppendOnly() { // nothing would be deleted
		return nil
	}
	all, err := usageOf(r.Writer.Index, nil)
	if err != nil {
		return err
	}
	chosen := choosePacks(all, limit)
	var total int64
	for _, u := range chosen {
		total += u.Size
	}
	if len(chosen) > 0 {
		r.Meter.Stage("repacking", 0, total)
	}
	for len(chosen) > 0 {
		n := 1
		for size := chosen[0].Size; !onePack && n < len(chosen) && size < stepSize; n++ {
			size += chosen[n].Size - chosen[n].dead()
		}
		if err := r.rewrite(ctx, chosen[:n]); err != nil {
			return err
		}
		if chosen = chosen[n:]; len(chosen) > 0 || onePack {
			if err := r.Writer.Sweep(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// Rewrite moves all that is readable out of these packs.
func (r *Recoder) Rewrite(ctx context.Context, packs []index.Pack) error {
	for step := range slices.Chunk(packs, stepSize/pack.TargetSize) {
		usages := make([]*usage, len(step))
		for i, p := range step {
			usages[i] = &usage{Pack: p}
		}
		if err := r.rewrite(ctx, usages); err != nil {
			return err
		}
	}
	return nil
}

func (r *Recoder) rewrite(ctx context.Context, packs []*usage) error {
	slices.SortFunc(packs, func(a, b *usage) int { return cmp.Compare(a.ID, b.ID) })
	chunks := make(map[uint64][]index.Chunk, len(packs))
	for _, u := range packs {
		chunks[u.ID] = nil
	}
	err := r.Writer.Index.EachChunk(func(c *index.Chunk) error {
		if list, chosen := chunks[c.Pack]; chosen {
			moved := index.Chunk{ID: c.ID, Form: c.Form, Height: c.Height, Damaged: c.Damaged}
			moved.Bases = slices.Clone(c.Bases)
			chunks[c.Pack] = append(list, moved)
		}
		return nil
	})
	packer := r.Writer.NewPacker(ctx)
	for i := 0; i < len(packs) && err == nil; i++ {
		err = r.movePack(ctx, packer, packs[i].Pack, chunks[packs[i].ID])
		r.Meter.Add(0, packs[i].Size)
	}
	written, failed := packer.Close()
	if err = cmp.Or(err, failed); err != nil {
		return err
	}
	return r.commit(ctx, written, &index.Change{Damaged: r.takeDamage()})
}

// movePack copies a pack's chunks. Those that cannot be read stay, and so does the pack.
func (r *Recoder) movePack(ctx context.Context, packer *pack.Writer, p index.Pack, chunks []index.Chunk) error {
	if len(chunks) == 0 {
		return nil
	}
	data, err := r.Writer.ReadPack(ctx, p)
	if err != nil {
		return err
	}
	file := pack.Load(r.Writer.Keys, p.Salt, data)
	slices.SortFunc(chunks, func(a, b index.Chunk) int {
		return cmp.Or(cmp.Compare(a.Frame, b.Frame), cmp.Compare(a.Offset, b.Offset))
	})
	var buffer []byte
	for len(chunks) > 0 {
		n := 1
		for n < len(chunks) && chunks[n].Frame == chunks[0].Frame {
			n++
		}
		if err := moveFrame(packer, file, chunks[:n], &buffer); fault.Is(err) {
			for _, c := range chunks[:n] {
				r.noteDamage(c.ID)
			}
		} else if err != nil {
			return err
		}
		chunks = chunks[n:]
	}
	return nil
}

func moveFrame(packer *pack.Writer, file *pack.File, items []index.Chunk, buffer *[]byte) error {
	payload, err := file.Payload(items[0].Frame, items[0].FrameLen)
	if err != nil {
		return err
	}
	size, err := seal.Size(payload, pack.MaxFrame)
	if err != nil {
		return err
	}
	live := 0
	for _, c := range items {
		if live += int(c.Len); int(c.Offset)+int(c.Len) > size {
			return fault.Damaged("an item lies outside its frame")
		}
	}
	if size >= 32<<10 && live >= size-size/100 {
		return packer.AddFrame(payload, items)
	}
	*buffer = slices.Grow((*buffer)[:0], size+seal.Slack)[:size]
	if err := seal.DecompressInto(*buffer, payload); err != nil {
		return err
	}
	for _, c := range items {
		if err := packer.Add(c, (*buffer)[c.Offset:c.Offset+c.Len], false); err != nil {
			return err
		}
	}
	return nil
}
