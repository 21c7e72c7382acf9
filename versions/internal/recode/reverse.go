package recode

import (
	"cmp"
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Plan lists the reverse deltas that the newest point makes possible.
type Plan struct {
	point uint64
	pairs []pair
	inUse bitset.Set // the chunks of the pairs that the newest point uses
	only  bitset.Set // if not nil, the chunks that are worth fetching; the others wait
	bytes int64      // about how much is to be encoded
}

// PlanDeltas finds the chunks that the newest point has stopped using. It
// returns nil if there are none, if they have been dealt with, or if they are left to a prune.
func PlanDeltas(w *repo.Writer) (*Plan, error) {
	x := w.Index
	points := x.Points()
	n := len(points)
	if n < 2 || x.Summary().Settled >= points[n-1].Number || w.Forward() || !w.Local() && w.AppendOnly() {
		return nil, nil
	}
	s := &Plan{point: points[n-1].Number}
	var err error
	if s.pairs, err = pairsBetween(x, points[n-2].Number, s.point); err != nil {
		return nil, err
	}
	if s.pairs = slices.DeleteFunc(s.pairs, func(p pair) bool { return p.next.Content == "" }); len(s.pairs) == 0 {
		return nil, nil
	}
	if !w.Local() {
		return planFrugally(x, s)
	}
	if s.inUse, err = stillUsed(x, s.pairs); err != nil {
		return nil, err
	}
	for _, p := range s.pairs {
		replaced := 0
		for id := range p.old.Content.Chunks() {
			if !s.inUse.Has(id) {
				replaced++
			}
		}
		s.bytes += min(p.old.Size, int64(replaced)*index.MaxChunk/2)
	}
	return s, nil
}

// stillUsed returns those chunks of some pairs that the newest point uses. It takes
// a step for each run of that point, and none for the chunks of unchanged files.
func stillUsed(x *index.Index, pairs []pair) (bitset.Set, error) {
	used := bitset.Set{}
	var doubtful []uint64
	for _, p := range pairs {
		used.AddChunks(p.next.Content)
	}
	for _, p := range pairs {
		for id := range p.old.Content.Chunks() {
			if !used.Has(id) {
				doubtful = append(doubtful, id)
			}
		}
	}
	slices.Sort(doubtful)
	doubtful = slices.Compact(doubtful)
	return used, x.EachNewest(func(e *index.Entry) error {
		for run := range e.Content.Runs() {
			i, _ := slices.BinarySearch(doubtful, run.First)
			for ; i < len(doubtful) && doubtful[i] < run.First+run.Count; i++ {
				used.Add(doubtful[i])
			}
		}
		return nil
	})
}

// Aids is what MakeDeltas can be told by the backup that made the newest point. All of it is optional.
type Aids struct {
	Hints    Hints
	Unusable bitset.Set // chunks that are damaged, whether or not they are marked
	// ReadLive reads from the source's file with this ID, which is nearer than the
	// store and needs no decompressing. It is asked for chunks from FirstNew on, and
	// for all where the store is far. What it gives is checked against their hashes.
	ReadLive func(file uint64, p []byte, off int64) bool
	FirstNew uint64
}

// MakeDeltas turns the replaced chunks into deltas against their successors. Those are
// full, so no cycle can form; and a chunk at the cap stays full, so no chain passes it.
func (r *Recoder) MakeDeltas(ctx context.Context, s *Plan, aids Aids) error {
	r.Meter.Stage("making deltas", 0, s.bytes)
	x := r.Writer.Index
	for id, hints := range aids.Hints.matches {
		aids.Hints.matches[id] = slices.DeleteFunc(hints, func(h read.Source) bool { return !s.inUse.Has(h.Chunk.ID) })
	}
	heights, queued := map[uint64]uint8{}, bitset.Set{}
	enc := r.newEncoder(ctx, func(c *index.Chunk, bases []uint64) {
		for _, base := range bases {
			heights[base] = max(heights[base], c.Height+1)
		}
	})
	if enc.hints = aids.Hints; s.only != nil {
		enc.fetchExactly()
	}
	enc.readBase = func(dst []byte, file *baseFile, e read.Extent) ([]byte, error) {
		c, err := read.Lookup(x, e.Chunk)
		if err != nil || c.IsDelta() || aids.Unusable.Has(c.ID) {
			return dst, cmp.Or(err, errNoBase)
		}
		if aids.ReadLive != nil && (c.ID >= aids.FirstNew || s.only != nil) && e.Start >= 0 {
			if grown, ok := r.appendChecked(dst, &c, func(p []byte) bool { return aids.ReadLive(file.id, p, e.Start) }); ok {
				return grown, nil
			}
		}
		return enc.readStoredBase(dst, file, e)
	}
	var err error
	for i := 0; i < len(s.pairs) && err == nil; i++ {
		err = enc.addPair(&s.pairs[i], func(t *task) bool {
			c := &t.chunk
			return t.file != nil && !c.IsDelta() && !c.Damaged && !aids.Unusable.Has(c.ID) && int(c.Height) < r.Cap &&
				!s.inUse.Has(c.ID) && (s.only == nil || s.only.Has(c.ID) && enc.paysOff()) && queued.Add(c.ID)
		})
	}
	packs, err := enc.finish(err)
	if err != nil {
		return err
	}
	for id, height := range heights {
		base, err := read.Lookup(x, id)
		if err != nil {
			return err
		}
		if base.Height >= height {
			delete(heights, id)
		}
	}
	c := &index.Change{Heights: sortedHeights(heights), Damaged: r.takeDamage()}
	if s.only == nil {
		c.Settled = s.point
	}
	return r.commit(ctx, packs, c)
}
