package index

import (
	"cmp"
	"maps"
	"slices"
)

// SmallPack is the size below which Totals counts a pack as small.
const SmallPack = 1 << 20

// Usage says how much of a pack is needed.
type Usage struct {
	Chunks  int64 // that lie in it
	Damaged int64 // of those, the ones that are marked as damaged
	// Dead estimates the bytes that no chunk needs. The bytes of a frame are shared
	// out among its items by their length.
	Dead int64
}

// Totals sums up the packs that are not retired, and gives the size of the index.
type Totals struct {
	Packs, Small int64
	Bytes, Dead  int64
	IndexBytes   int64
}

// Totals takes the same time whatever the store holds.
func (x *Index) Totals() Totals {
	t := x.totals
	t.IndexBytes = x.db.Size()
	return t
}

// packRecord is what the index keeps for a pack. ID is 0 if there is no such pack.
type packRecord struct {
	Pack
	chunks, damaged int64
	live            int64 // in 1/liveUnits of a byte, since a small item's share can be under one
}

const liveUnits = 1 << 10

func (p *packRecord) usage() Usage {
	u := Usage{Chunks: p.chunks, Damaged: p.damaged, Dead: max(0, p.Data-p.live/liveUnits)}
	if p.chunks == 0 {
		u.Dead = p.Size
	}
	return u
}

func (p *packRecord) idle() bool { return p.ID != 0 && (p.Retired || p.chunks == 0) }

// count adds a chunk to the pack's figures, or with sign -1 takes it off.
func (p *packRecord) count(c *Chunk, sign int64) {
	size := max(int64(c.FrameSize), 1)
	p.chunks += sign
	p.damaged += sign * int64(flag(c.Damaged, 1))
	p.live += sign * ((int64(c.FrameLen)*int64(c.Len)*liveUnits + size - 1) / size)
}

// add adds a pack to the totals, or with sign -1 takes it off.
func (t *Totals) add(p *packRecord, sign int64) {
	if p.ID != 0 && !p.Retired {
		t.Packs += sign
		t.Small += sign * int64(flag(p.Size < SmallPack, 1))
		t.Bytes += sign * p.Size
		t.Dead += sign * p.usage().Dead
	}
}

func decodePack(value []byte) (packRecord, error) {
	d := decoder[[]byte]{rest: value}
	p := packRecord{Pack: d.pack(), chunks: d.int64(), damaged: d.int64(), live: int64(d.uint())}
	return p, d.end("pack")
}

func (t *tables) pack(id uint64) (packRecord, error) {
	value, err := t.get(packsBucket, appendKey(nil, id))
	if value == nil {
		return packRecord{}, err
	}
	return decodePack(value)
}

// Pack returns the pack with this number.
func (x *Index) Pack(id uint64) (p Pack, found bool, err error) {
	p, err = x.recentPacks.get(id, func(id uint64) (Pack, error) {
		record, err := x.pack(id)
		return record.Pack, err
	})
	return p, err == nil && p.ID != 0, err
}

// EachPack calls visit for every pack, retired ones too, by number.
func (x *Index) EachPack(visit func(Pack, Usage) error) error {
	return x.scan(packsBucket, nil, func(_, value []byte) error {
		p, err := decodePack(value)
		if err != nil {
			return err
		}
		return visit(p.Pack, p.usage())
	})
}

// Packs returns every pack, retired ones too, by number.
func (x *Index) Packs() ([]Pack, error) {
	var all []Pack
	err := x.EachPack(func(p Pack, _ Usage) error { all = append(all, p); return nil })
	return all, err
}

// IdlePacks returns the packs that are retired or hold no chunk, by number.
func (x *Index) IdlePacks() ([]Pack, error) {
	var all []Pack
	err := x.scan(idleBucket, nil, func(key, _ []byte) error {
		d := decoder[[]byte]{rest: key}
		p, err := x.pack(d.key())
		if all = append(all, p.Pack); err == nil && !p.idle() {
			return corrupt("a pack is listed as idle, and is not")
		}
		return err
	})
	return all, err
}

// ChunksIn returns the chunks that lie in a pack, by number.
func (x *Index) ChunksIn(pack uint64) ([]Chunk, error) {
	var all []Chunk
	prefix := appendKey(nil, pack)
	err := x.scan(contentsBucket, prefix, func(key, _ []byte) error {
		value, err := x.get(chunksBucket, key[len(prefix):])
		return cmp.Or(err, eachInGroup(value, func(c *Chunk) bool {
			if c.Pack == pack {
				all = append(all, c.clone())
			}
			return true
		}))
	})
	return all, err
}

// packEdit is a pack that a change has touched.
type packEdit struct {
	packRecord
	before packRecord
	groups []uint64 // of the chunks that came into it
}

func (u *update) editPack(id uint64) (*packEdit, error) {
	if p := u.packs[id]; p != nil {
		return p, nil
	}
	record, err := u.pack(id)
	u.packs[id] = &packEdit{packRecord: record, before: record}
	return u.packs[id], err
}

func (u *update) applyPacks(c *Change) error {
	for _, p := range c.Packs {
		old, err := u.editPack(p.ID)
		if err != nil {
			return err
		}
		if p.ID >= u.summary.Next.Pack || old.ID != 0 && (old.Name != p.Name || old.Retired && !p.Retired) {
			return corrupt("a pack's number is not free")
		}
		old.Pack = p
	}
	return nil
}

// moveChunk keeps the packs' figures in step with a chunk. ID 0 stands for none.
func (u *update) moveChunk(before, after *Chunk) error {
	if before.ID != 0 {
		p, err := u.editPack(before.Pack)
		if err != nil {
			return err
		}
		p.count(before, -1)
	}
	if after.ID == 0 {
		return nil
	}
	p, err := u.editPack(after.Pack)
	p.count(after, 1)
	if group, n := after.ID>>groupShift, len(p.groups); after.Pack != before.Pack && (n == 0 || p.groups[n-1] != group) {
		p.groups = append(p.groups, group)
	}
	return err
}

func (u *update) dropPacks(c *Change) error {
	for _, id := range c.DropPacks {
		p, err := u.editPack(id)
		if err != nil {
			return err
		}
		if !p.Retired {
			return corrupt("a dropped pack was not retired")
		}
		p.packRecord = packRecord{}
	}
	return nil
}

func (u *update) savePacks() error {
	for _, id := range slices.Sorted(maps.Keys(u.packs)) {
		if err := u.savePack(appendKey(nil, id), u.packs[id]); err != nil {
			return err
		}
	}
	return nil
}

func (u *update) savePack(key []byte, p *packEdit) (err error) {
	u.totals.add(&p.before, -1)
	u.totals.add(&p.packRecord, 1)
	if p.idle() && !p.before.idle() {
		err = u.put(idleBucket, key, nil)
	} else if !p.idle() && p.before.idle() {
		err = u.delete(idleBucket, key)
	}
	if p.ID == 0 {
		return cmp.Or(err, u.delete(packsBucket, key), u.deleteWhere(contentsBucket, key, func(*decoder[[]byte]) (bool, error) { return true, nil }))
	}
	for i := 0; i < len(p.groups) && err == nil; i++ {
		err = u.put(contentsBucket, appendKey(slices.Clip(key), p.groups[i]), nil)
	}
	if err != nil || p.packRecord == p.before {
		return err
	}
	return u.put(packsBucket, key, appendUints(appendPack(nil, &p.Pack), uint64(max(p.chunks, 0)), uint64(max(p.damaged, 0)), uint64(p.live)))
}
