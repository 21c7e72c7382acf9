package index

import (
	"bytes"
	"slices"
)

// dropPoints removes points, and all that the index kept for them alone.
func (u *update) dropPoints(c *Change) error {
	for _, name := range c.Pruned {
		if err := u.put(prunedBucket, []byte(name), nil); err != nil {
			return err
		}
	}
	if len(c.DropPoints) == 0 {
		return nil
	}
	checkpoints, err := u.checkpoints()
	if err != nil {
		return err
	}
	dropped := make(map[uint64]bool, len(c.DropPoints))
	for _, number := range c.DropPoints {
		dropped[number] = true
		if err := u.delete(pointsBucket, appendKey(nil, number)); err != nil {
			return err
		}
		for _, p := range span(u.points, number, number+1) {
			if err := u.put(prunedBucket, []byte(p.Name), nil); err != nil {
				return err
			}
		}
	}
	before := len(u.points)
	u.points = slices.DeleteFunc(slices.Clone(u.points), func(p Point) bool { return dropped[p.Number] })
	if len(u.points) != before-len(c.DropPoints) || len(u.points) == 0 ||
		slices.ContainsFunc(checkpoints, func(k Checkpoint) bool { return dropped[k.Point] }) {
		return corrupt("a dropped point is unknown, the only one, or a checkpoint")
	}
	if err := u.sweepHelpers(); err != nil {
		return err
	}
	return u.sweepEntries()
}

// sweepEntries deletes the entries that no point holds, and makes those of the
// newest point current again if its successors have gone.
func (u *update) sweepEntries() error {
	var deadPast, deadNow [][]byte
	var revived []Entry
	newest := u.newest()
	err := u.eachName(nil, nil, func(versions []Entry) bool {
		for i := range versions {
			e := &versions[i]
			held := u.held(*e)
			switch {
			case e.To == 0 && !held:
				deadNow = append(deadNow, nowKey(e.Dir, e.Name))
			case e.To != 0 && (!held || e.To > newest):
				deadPast = append(deadPast, pastKey(e))
				if held {
					revived = append(revived, *e)
				}
			}
		}
		return true
	})
	if err != nil {
		return err
	}
	if err := u.deleteAll(pastBucket, deadPast); err != nil {
		return err
	}
	if err := u.deleteAll(nowBucket, deadNow); err != nil {
		return err
	}
	for i := range revived {
		if err := u.putNow(&revived[i]); err != nil {
			return err
		}
	}
	return nil
}

// sweepHelpers deletes the places, deleted names and touched folders that no
// entry or point needs.
func (u *update) sweepHelpers() error {
	first, newest := u.points[0].Number, u.newest()
	err := u.deleteWhere(touchedBucket, nil, func(key *decoder[[]byte]) (bool, error) {
		point := key.key()
		return point <= first || point > newest, nil
	})
	if err != nil {
		return err
	}
	err = u.deleteWhere(goneBucket, nil, func(key *decoder[[]byte]) (bool, error) {
		dir, _ := key.key(), key.key()
		versions, err := u.versions(dir, string(key.rest))
		i := slices.IndexFunc(versions, u.held)
		return i < 0 || versions[i].To == 0 || versions[i].To > newest, err
	})
	if err != nil {
		return err
	}
	return u.sweepPlaces()
}

// held reports whether any point holds an entry.
func (u *update) held(e Entry) bool { return len(span(u.points, e.From, e.To)) > 0 }

// sweepPlaces reads each name once, since a rotated log has as many places as versions.
func (u *update) sweepPlaces() error {
	type name struct {
		dir  uint64
		name string
	}
	holders := map[name]map[uint64]bool{} // of the names with many versions
	return u.deleteWhere(placesBucket, nil, func(key *decoder[[]byte]) (bool, error) {
		id, at := key.key(), name{dir: key.key()}
		at.name = string(key.rest)
		if e, _, err := u.now(at.dir, at.name); e.ID == id && u.held(e) {
			return false, err
		}
		if ids := holders[at]; ids != nil {
			return !ids[id], nil
		}
		versions, err := u.versions(at.dir, at.name)
		ids := map[uint64]bool{}
		for _, e := range versions {
			ids[e.ID] = ids[e.ID] || u.held(e)
		}
		if len(versions) > 4 {
			holders[at] = ids
		}
		return !ids[id], err
	})
}

func (u *update) deleteWhere(b bucket, prefix []byte, dead func(key *decoder[[]byte]) (bool, error)) error {
	var keys [][]byte
	err := u.scan(b, prefix, func(key, _ []byte) error {
		is, err := dead(&decoder[[]byte]{rest: key})
		if is {
			keys = append(keys, bytes.Clone(key))
		}
		return err
	})
	if err != nil {
		return err
	}
	return u.deleteAll(b, keys)
}

func (u *update) deleteAll(b bucket, keys [][]byte) error {
	for _, key := range keys {
		if err := u.delete(b, key); err != nil {
			return err
		}
	}
	return nil
}
