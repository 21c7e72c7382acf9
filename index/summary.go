package index

import (
	"cmp"
	"slices"
)

var summaryKey = []byte("summary")

func (x *Index) loadSummary() error {
	value, err := x.get(metaBucket, summaryKey)
	if err != nil {
		return err
	}
	if value != nil {
		d := decoder[[]byte]{rest: value}
		x.summary = Summary{Next: d.counters(), Settled: d.uint(), Verified: d.verification()}
		x.totals = Totals{Packs: d.int64(), Small: d.int64(), Bytes: d.int64(), Dead: d.int64()}
		if err := d.end("summary"); err != nil {
			return err
		}
	}
	return x.scan(pointsBucket, nil, func(_, value []byte) error {
		d := decoder[string]{rest: string(value)}
		x.points = append(x.points, d.point())
		return d.end("point")
	})
}

func (u *update) saveSummary() error {
	s, t := &u.summary, &u.totals
	value := appendVerification(appendUints(appendCounters(nil, &s.Next), s.Settled), &s.Verified)
	return u.put(metaBucket, summaryKey, appendUints(value, uint64(t.Packs), uint64(t.Small), uint64(t.Bytes), uint64(t.Dead)))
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
	_, pruned, err := x.db.Get(prunedBucket, []byte(name))
	return pruned || slices.ContainsFunc(x.points, func(p Point) bool { return p.Name == name }), err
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
