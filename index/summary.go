package index

import (
	"cmp"
	"slices"
)

var summaryKey = []byte("summary")

func (x *Index) loadSummary() error {
	x.summary = Summary{Next: Counters{Point: 1, File: RootID + 1, Chunk: 1, Pack: 1}}
	value, err := x.get(metaBucket, summaryKey)
	if err != nil {
		return err
	}
	if value != nil {
		d := decoder[[]byte]{rest: value}
		x.summary = Summary{Next: d.counters(), Settled: d.uint(), Verified: d.verification()}
		if err := d.end("summary"); err != nil {
			return err
		}
	}
	if x.points != nil { // Apply keeps them up to date
		return nil
	}
	return x.scan(pointsBucket, nil, func(_, value []byte) error {
		d := decoder[string]{rest: string(value)}
		x.points = append(x.points, d.point())
		return d.end("point")
	})
}

func (u *update) saveSummary() error {
	s := &u.summary
	return u.put(metaBucket, summaryKey, appendVerification(appendUints(appendCounters(nil, &s.Next), s.Settled), &s.Verified))
}

// Summary returns the counters and the outcome of the last verify.
func (x *Index) Summary() Summary { return x.summary }

// Points returns every point, oldest first. The caller must not change the slice.
func (x *Index) Points() []Point { return x.points }

// Span returns the points numbered from up to, but without, to; with to 0, all
// from there on. For an entry's From and To, they are the points that hold it.
func (x *Index) Span(from, to uint64) []Point { return span(x.points, from, to) }

func span(points []Point, from, to uint64) []Point {
	first := func(number uint64) int {
		i, _ := slices.BinarySearchFunc(points, number, func(p Point, n uint64) int { return cmp.Compare(p.Number, n) })
		return i
	}
	points = points[first(from):]
	if to != 0 {
		points = points[:first(to)]
	}
	return points
}

// NameTaken reports whether a point has this name, or had it before it was removed.
func (x *Index) NameTaken(name string) (taken bool, err error) {
	defer guard(&err)()
	value, err := x.get(prunedBucket, []byte(name))
	return value != nil || slices.ContainsFunc(x.points, func(p Point) bool { return p.Name == name }), err
}

// Checkpoints returns every checkpoint, by name.
func (x *Index) Checkpoints() ([]Checkpoint, error) { return x.checkpoints() }

func (t *tables) checkpoints() ([]Checkpoint, error) {
	var all []Checkpoint
	err := t.scan(checkpointsBucket, nil, func(key, value []byte) error {
		d := decoder[[]byte]{rest: value}
		k := Checkpoint{Name: string(key), Point: d.uint()}
		d.require(validPlace(RootID, k.Name))
		all = append(all, k)
		return d.end("checkpoint")
	})
	return all, err
}

// Pack returns the pack with this number.
func (x *Index) Pack(id uint64) (p Pack, found bool, err error) {
	p, err = x.recentPacks.get(id, func(id uint64) (p Pack, err error) {
		defer guard(&err)()
		p, _, err = x.pack(id)
		return p, err
	})
	return p, err == nil && p.ID != 0, err
}

func (t *tables) pack(id uint64) (Pack, bool, error) {
	var key [9]byte
	value, err := t.get(packsBucket, appendKey(key[:0], id))
	if value == nil {
		return Pack{}, false, err
	}
	d := decoder[[]byte]{rest: value}
	p := d.pack()
	return p, !d.bad, d.end("pack")
}

// Packs returns every pack, retired ones too, by number.
func (x *Index) Packs() ([]Pack, error) {
	var all []Pack
	err := x.scan(packsBucket, nil, func(_, value []byte) error {
		d := decoder[[]byte]{rest: value}
		all = append(all, d.pack())
		return d.end("pack")
	})
	return all, err
}
