package index

import (
	"cmp"
	"errors"
	"slices"

	"go.etcd.io/bbolt"
)

// Apply adds a change to a draft. One that does not fit the index is refused
// whole, with an error that matches ErrCorrupt.
func (x *Index) Apply(c *Change) (err error) {
	if x.draft == "" {
		return errors.New("a published index cannot change")
	}
	defer guard(&err)()
	x.unmapPages()
	x.endRead()
	u := &update{used: x.trailer.Used, summary: x.summary, points: slices.Clip(x.points)}
	err = x.db.Update(func(tx *bbolt.Tx) error {
		if err := u.bind(tx); err != nil {
			return err
		}
		for _, b := range u.tables {
			b.FillPercent = 1
		}
		for _, step := range []func(*Change) error{
			u.applySummary, u.applyPacks, u.applyChunks, u.applyPoints, u.applyEntries,
			u.applyCheckpoints, u.dropPoints, u.dropChunks, u.dropPacks,
		} {
			if err := step(c); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		x.trailer.Used, x.points = u.used, u.points
	}
	return cmp.Or(err, x.begin())
}

func (u *update) applySummary(c *Change) error {
	s := &u.summary
	s.Next = Counters{
		Point: max(s.Next.Point, c.Next.Point), File: max(s.Next.File, c.Next.File),
		Chunk: max(s.Next.Chunk, c.Next.Chunk), Pack: max(s.Next.Pack, c.Next.Pack),
	}
	s.Settled, s.Verified = cmp.Or(c.Settled, s.Settled), cmp.Or(c.Verified, s.Verified)
	return u.saveSummary()
}

func (u *update) applyPacks(c *Change) error {
	for i := range c.Packs {
		p := &c.Packs[i]
		old, found, err := u.pack(p.ID)
		if err != nil {
			return err
		}
		if p.ID >= u.summary.Next.Pack || found && (old.Name != p.Name || old.Retired && !p.Retired) {
			return corrupt("a pack's number is not free")
		}
		if err := u.put(packsBucket, appendKey(nil, p.ID), appendPack(nil, p)); err != nil {
			return err
		}
	}
	return nil
}

func (u *update) dropPacks(c *Change) error {
	for _, id := range c.DropPacks {
		p, _, err := u.pack(id)
		if err != nil {
			return err
		}
		if !p.Retired {
			return corrupt("a dropped pack was not retired")
		}
		if err := u.delete(packsBucket, appendKey(nil, id)); err != nil {
			return err
		}
	}
	return nil
}

// edit changes one chunk, which must exist unless it may be added.
func (g *groupEditor) edit(id uint64, add bool, change func(*Chunk) error) error {
	slot, err := g.slot(id)
	if err != nil {
		return err
	}
	if (slot.ID == 0) != add {
		return corrupt("a chunk is added twice, or changed before it is added")
	}
	wasDamaged := slot.Damaged
	if err := change(slot); err != nil || slot.Damaged == wasDamaged {
		return err
	}
	if slot.Damaged {
		return g.tx.put(damagedBucket, appendKey(nil, id), nil)
	}
	return g.tx.delete(damagedBucket, appendKey(nil, id))
}

func (u *update) applyChunks(c *Change) error {
	g := groupEditor{tx: u}
	var inUse uint64 // the last pack that was found to be in use
	for i := range c.Chunks {
		next := &c.Chunks[i]
		if next.Pack != inUse {
			p, found, err := u.pack(next.Pack)
			if err != nil {
				return err
			}
			if !found || p.Retired {
				return corrupt("a chunk lies in a pack that is not in use")
			}
			inUse = next.Pack
		}
		err := g.edit(next.ID, next.Size != 0, func(slot *Chunk) error {
			if next.Size != 0 {
				*slot = *next
			}
			slot.Form, slot.Height, slot.Damaged = next.Form, next.Height, next.Damaged
			if slot.ID >= u.summary.Next.Chunk || !slot.IsDelta() && slot.Len != slot.Size {
				return corrupt("a chunk's form does not fit it")
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	for _, h := range c.Heights {
		if err := g.edit(h.Chunk, false, func(slot *Chunk) error { slot.Height = h.Height; return nil }); err != nil {
			return err
		}
	}
	for _, id := range c.Damaged {
		if err := g.edit(id, false, func(slot *Chunk) error { slot.Damaged = true; return nil }); err != nil {
			return err
		}
	}
	return g.flush()
}

func (u *update) dropChunks(c *Change) error {
	g := groupEditor{tx: u}
	for _, id := range c.DropChunks {
		if err := g.edit(id, false, func(slot *Chunk) error { *slot = Chunk{}; return nil }); err != nil {
			return err
		}
	}
	return g.flush()
}

func (u *update) newest() uint64 {
	if len(u.points) == 0 {
		return 0
	}
	return u.points[len(u.points)-1].Number
}

func (u *update) applyPoints(c *Change) error {
	for _, p := range c.Points {
		if p.Number <= u.newest() || p.Number >= u.summary.Next.Point {
			return corrupt("a point is out of order")
		}
		u.points = append(u.points, p)
		if err := u.put(pointsBucket, appendKey(nil, p.Number), appendPoint(nil, &p)); err != nil {
			return err
		}
	}
	return nil
}

func (u *update) applyCheckpoints(c *Change) error {
	for _, k := range c.Checkpoints {
		var err error
		switch {
		case k.Point == 0:
			err = u.delete(checkpointsBucket, []byte(k.Name))
		case len(span(u.points, k.Point, k.Point+1)) == 0:
			err = corrupt("a checkpoint names no point")
		default:
			err = u.put(checkpointsBucket, []byte(k.Name), appendUints(nil, k.Point))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (u *update) applyEntries(c *Change) error {
	for i := range c.Entries {
		if err := u.applyEntry(&c.Entries[i]); err != nil {
			return err
		}
	}
	for _, p := range c.Places {
		if err := u.put(placesBucket, placeKey(p), nil); err != nil {
			return err
		}
	}
	return nil
}

func (u *update) applyEntry(e *Entry) error {
	old, found, err := u.now(e.Dir, e.Name)
	if err != nil {
		return err
	}
	next := &u.summary.Next
	if e.From > u.newest() || found && e.From <= old.From || !found && e.Mode == 0 ||
		e.ID >= next.File || !e.Content.valid(next.Chunk) {
		return corrupt("an entry does not follow from the one before")
	}
	if e.From > u.points[0].Number {
		if err := u.put(touchedBucket, appendKey(nil, e.From, e.Dir), nil); err != nil {
			return err
		}
	}
	if found {
		old.To = e.From
		if err := u.put(pastBucket, pastKey(&old), appendState(appendUints(nil, old.To), &old.State, Hint{})); err != nil {
			return err
		}
	}
	if e.Mode == 0 {
		return u.bury(e)
	}
	if e.IsDir() && old.ID != e.ID {
		if err := u.put(placesBucket, placeKey(Place{ID: e.ID, Dir: e.Dir, Name: e.Name}), nil); err != nil {
			return err
		}
	}
	return u.putNow(e)
}

func pastKey(e *Entry) []byte { return appendKey(pastPrefix(e.Dir, e.Name), e.From) }

func (u *update) putNow(e *Entry) error {
	value := make([]byte, 0, 56+len(e.Content)+len(e.Target)+len(e.Xattrs))
	return u.put(nowBucket, nowKey(e.Dir, e.Name), appendState(appendUints(value, e.From), &e.State, e.Hint))
}

func goneKey(e *Entry, first, end uint64) []byte {
	return append(appendKey(nil, e.Dir, fork(first, end-1)), e.Name...)
}

// bury records that a name ended at point e.From.
func (u *update) bury(e *Entry) error {
	var first Entry
	err := u.scan(pastBucket, pastPrefix(e.Dir, e.Name), func(key, value []byte) (err error) {
		first, err = decodePast(key, value)
		return cmp.Or(err, errStop)
	})
	if err != nil {
		return err
	}
	if err := u.put(goneBucket, goneKey(e, first.From, e.From), nil); err != nil {
		return err
	}
	return u.delete(nowBucket, nowKey(e.Dir, e.Name))
}
