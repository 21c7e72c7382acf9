package index

import (
	"bytes"
	"cmp"
	"math/bits"
	"slices"

	"github.com/yesterfs/yesterfs/index/internal/layers"
)

func nowKey(dir uint64, name string) []byte {
	return append(appendKey(make([]byte, 0, 20+len(name)), dir), name...)
}

func pastPrefix(dir uint64, name string) []byte { return append(nowKey(dir, name), 0) }

func decodeNow(key, value []byte) (Entry, error) {
	k, d := decoder[[]byte]{rest: key}, decoder[[]byte]{rest: value}
	e := Entry{Dir: k.key(), Name: string(k.rest), From: d.upTo(MaxPoint)}
	d.state(&e)
	d.require(!k.bad && e.Mode != 0 && validPlace(e.Dir, e.Name))
	return e, d.end("entry")
}

func decodePast(key, value []byte) (Entry, error) {
	k, d := decoder[[]byte]{rest: key}, decoder[[]byte]{rest: value}
	e := Entry{Dir: k.key(), From: d.upTo(MaxPoint)}
	name, to, _ := bytes.Cut(k.rest, []byte{0})
	k.rest = to
	e.Name, e.To = string(name), k.key()
	d.state(&e)
	d.require(!k.bad && e.Mode != 0 && e.From < e.To && validPlace(e.Dir, e.Name))
	return e, d.end("entry")
}

func (t *tables) now(dir uint64, name string) (Entry, bool, error) {
	key := nowKey(dir, name)
	value, err := t.get(nowBucket, key)
	if value == nil {
		return Entry{}, false, err
	}
	e, err := decodeNow(key, value)
	return e, err == nil, err
}

// pastAt finds the ended entry that holds for a point.
func (t *tables) pastAt(dir uint64, name string, point uint64) (Entry, bool, error) {
	prefix := pastPrefix(dir, name)
	c := t.seek(pastBucket, prefix, appendKey(prefix, point+1))
	if c.Key == nil {
		return Entry{}, false, c.Err
	}
	e, err := decodePast(c.Key, c.Value)
	if err != nil || !e.holdsAt(point) {
		return Entry{}, false, err
	}
	return e, true, nil
}

// Lookup returns what a name in a folder was at a point. The root is Lookup(0, "", point).
func (x *Index) Lookup(dir uint64, name string, point uint64) (e Entry, found bool, err error) {
	if !validPlace(dir, name) {
		return Entry{}, false, nil
	}
	if e, found, err = x.now(dir, name); err != nil || found && e.From <= point {
		return e, found, err
	}
	return x.pastAt(dir, name, point)
}

// fork files a deleted name so that a listing need not pass every name that its
// folder ever held. The point numbers form a binary tree, in which a node's
// height is its count of trailing zero bits; the name goes under the highest
// node from first to last. Names alive at a point then lie only on the path from
// that point to the top.
func fork(first, last uint64) uint64 {
	return last &^ (1<<(bits.Len64((first-1)^last)-1) - 1)
}

// nameCursor walks the names under one prefix of a bucket.
type nameCursor struct {
	*layers.Cursor
	prefix int
}

func (c nameCursor) name() []byte { return c.Key[c.prefix:] }

func (t *tables) namesAfter(b bucket, prefix []byte, after string) nameCursor {
	start := prefix
	if after != "" {
		start = append(append(slices.Clone(prefix), after...), 0)
	}
	return nameCursor{t.seek(b, prefix, start), len(prefix)}
}

// List calls visit, in byte order of name, for each entry that a folder held at
// a point and whose name sorts after the given one, until visit returns false.
func (x *Index) List(dir, point uint64, after string, visit func(*Entry) bool) (err error) {
	if len(x.points) == 0 || point == 0 {
		return nil
	}
	cursors := []nameCursor{x.namesAfter(nowBucket, appendKey(nil, dir), after)}
	if newest := x.points[len(x.points)-1].Number; point < newest {
		for k := bits.TrailingZeros64(point); k < bits.Len64(newest); k++ {
			if c := x.namesAfter(goneBucket, appendKey(nil, dir, (point>>k|1)<<k), after); c.Key != nil || c.Err != nil {
				cursors = append(cursors, c)
			}
		}
	}
	var e Entry
	for {
		var least *nameCursor
		for i := range cursors {
			if c := &cursors[i]; c.Err != nil {
				return c.Err
			} else if c.Key != nil && (least == nil || bytes.Compare(c.name(), least.name()) < 0) {
				least = c
			}
		}
		if least == nil {
			return nil
		}
		name, found := least.name(), least == &cursors[0]
		if found {
			e, err = decodeNow(least.Key, least.Value)
		}
		if err == nil && (!found || e.From > point) {
			e, found, err = x.pastAt(dir, string(name), point)
		}
		if err != nil || found && !visit(&e) {
			return err
		}
		for _, c := range cursors {
			if c.Key != nil && bytes.Equal(c.name(), name) {
				c.Next()
			}
		}
	}
}

// Versions returns every state that a name in a folder has had, oldest first.
func (x *Index) Versions(dir uint64, name string) ([]Entry, error) {
	if !validPlace(dir, name) {
		return nil, nil
	}
	return x.versions(dir, name)
}

func (t *tables) versions(dir uint64, name string) ([]Entry, error) {
	var all []Entry
	err := t.scan(pastBucket, pastPrefix(dir, name), func(key, value []byte) error {
		e, err := decodePast(key, value)
		all = append(all, e)
		return err
	})
	if err != nil {
		return nil, err
	}
	e, found, err := t.now(dir, name)
	if found {
		all = append(all, e)
	}
	return all, err
}

// EachName calls visit, in byte order, with the versions of each name that a
// folder has ever held and that sorts after the given one, until visit returns
// false. The slice is valid during the call only.
func (x *Index) EachName(dir uint64, after string, visit func(versions []Entry) bool) error {
	start := appendKey(nil, dir)
	if after != "" {
		start = append(nowKey(dir, after), 1)
	}
	return x.eachName(appendKey(nil, dir), start, visit)
}

// EachVersions is EachName for all folders, in order of their ID.
func (x *Index) EachVersions(visit func(versions []Entry) bool) error {
	return x.eachName(nil, nil, visit)
}

// eachName merges the past and the present.
func (t *tables) eachName(prefix, start []byte, visit func([]Entry) bool) error {
	past := t.entries(pastBucket, prefix, start, decodePast)
	now := t.entries(nowBucket, prefix, start, decodeNow)
	var versions []Entry
	for {
		if err := cmp.Or(past.err, now.err); err != nil {
			return err
		}
		next := past
		if past.done || !now.done && comparePlaces(&now.entry, &past.entry) < 0 {
			next = now
		}
		if len(versions) > 0 && (next.done || comparePlaces(&versions[0], &next.entry) != 0) {
			if !visit(versions) {
				return nil
			}
			versions = versions[:0]
		}
		if next.done {
			return nil
		}
		versions = append(versions, next.entry)
		next.cursor.Next()
		next.take()
	}
}

func comparePlaces(a, b *Entry) int {
	return cmp.Or(cmp.Compare(a.Dir, b.Dir), cmp.Compare(a.Name, b.Name))
}

type entryCursor struct {
	cursor *layers.Cursor
	decode func(key, value []byte) (Entry, error)
	entry  Entry
	done   bool
	err    error
}

func (t *tables) entries(b bucket, prefix, start []byte, decode func(key, value []byte) (Entry, error)) *entryCursor {
	c := &entryCursor{cursor: t.seek(b, prefix, start), decode: decode}
	c.take()
	return c
}

func (c *entryCursor) take() {
	if c.done, c.err = c.cursor.Key == nil, c.cursor.Err; !c.done {
		c.entry, c.err = c.decode(c.cursor.Key, c.cursor.Value)
	}
}

// EachNewest calls visit for every entry of the newest point, folder by folder.
func (x *Index) EachNewest(visit func(*Entry) error) error {
	var e Entry
	return x.scan(nowBucket, nil, func(key, value []byte) (err error) {
		if e, err = decodeNow(key, value); err != nil {
			return err
		}
		return visit(&e)
	})
}
