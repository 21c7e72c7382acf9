package index

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// update is one change while it is being applied.
type update struct {
	tables
	summary Summary
	totals  Totals
	points  []Point
	packs   map[uint64]*packEdit // those that the change has touched
}

// Apply adds a change to a draft. One that does not fit the index is refused
// whole, with an error that matches ErrCorrupt.
func (x *Index) Apply(c *Change) error {
	if !x.isDraft {
		return errors.New("a published index cannot change")
	}
	u := &update{tables: x.tables, summary: x.summary, totals: x.totals, points: slices.Clip(x.points), packs: map[uint64]*packEdit{}}
	if err := x.db.Update(func() error { return u.apply(c) }); err != nil {
		return err
	}
	x.summary, x.totals, x.points = u.summary, u.totals, u.points
	x.forgetRecent()
	return nil
}

func (u *update) apply(c *Change) (err error) {
	defer func() { // the last line of defence against a forged log
		if cause := recover(); cause != nil {
			err = corrupt(fmt.Sprint("a change cannot be applied: ", cause))
		}
	}()
	for _, step := range []func(*Change) error{
		u.applySummary, u.applyPacks, u.applyChunks, u.applyPoints, u.applyEntries,
		u.applyCheckpoints, u.dropPoints, u.dropChunks, u.dropPacks,
	} {
		if err := step(c); err != nil {
			return err
		}
	}
	if err := u.savePacks(); err != nil {
		return err
	}
	return u.saveSummary()
}

func (u *update) applySummary(c *Change) error {
	s := &u.summary
	s.Next = Counters{
		Point: max(s.Next.Point, c.Next.Point), File: max(s.Next.File, c.Next.File),
		Chunk: max(s.Next.Chunk, c.Next.Chunk), Pack: max(s.Next.Pack, c.Next.Pack),
	}
	s.Settled, s.Verified = cmp.Or(c.Settled, s.Settled), cmp.Or(c.Verified, s.Verified)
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
	before := *slot
	if err := change(slot); err != nil {
		return err
	}
	if add {
		g.hashes = append(g.hashes, hashEdit{prefix: hashPrefix(&slot.Hash), id: id})
	} else if slot.ID == 0 {
		g.hashes = append(g.hashes, hashEdit{prefix: hashPrefix(&before.Hash), id: id, dropped: true})
	}
	if err := g.tx.moveChunk(&before, slot); err != nil || slot.Damaged == before.Damaged {
		return err
	}
	if slot.Damaged {
		return g.tx.put(damagedBucket, appendKey(nil, id), nil)
	}
	return g.tx.delete(damagedBucket, appendKey(nil, id))
}

func (u *update) applyChunks(c *Change) error {
	g := groupEditor{tx: u}
	for i := range c.Chunks {
		next := &c.Chunks[i]
		if p, err := u.editPack(next.Pack); err != nil || p.ID == 0 || p.Retired {
			return cmp.Or(err, corrupt("a chunk lies in a pack that is not in use"))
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
	return g.finish()
}

func (u *update) dropChunks(c *Change) error {
	g := groupEditor{tx: u}
	for _, id := range c.DropChunks {
		if err := g.edit(id, false, func(slot *Chunk) error { *slot = Chunk{}; return nil }); err != nil {
			return err
		}
	}
	return g.finish()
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
		if err := u.put(pastBucket, pastKey(&old), appendState(appendUints(nil, old.From), &old.State, Hint{})); err != nil {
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

func pastKey(e *Entry) []byte { return appendKey(pastPrefix(e.Dir, e.Name), e.To) }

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
