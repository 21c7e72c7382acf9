package purge

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/yesterfs/yesterfs/index"
)

// Snapshot is index.Index.Snapshot for the state without what matches. The chunks
// stay, since deltas may hang on them.
//
// Each point keeps its name and time, but from the first one that changes they get new
// numbers. Readers, and the kernel behind a mount, keep for good what they have seen of a number.
func (s *Selection) Snapshot(ctx context.Context, emit func(*index.Change) error) error {
	w := &rewriter{Selection: s, emit: emit, places: map[index.Place]bool{}}
	if err := w.renumber(); err != nil {
		return err
	}
	var places []index.Place
	err := s.x.Snapshot(func(c *index.Change) error {
		for _, p := range c.Places {
			w.places[p], places = false, append(places, p)
		}
		return cmp.Or(ctx.Err(), emit(w.withoutNames(*c)))
	})
	if err != nil {
		return err
	}
	if err := s.eachEntry(ctx, w.addEntry); err != nil {
		return err
	}
	if err := w.flush(); err != nil {
		return err
	}
	for batch := range slices.Chunk(slices.DeleteFunc(places, func(p index.Place) bool { return !w.places[p] }), batchRecords) {
		if err := emit(&index.Change{Places: batch}); err != nil {
			return err
		}
	}
	return nil
}

const batchRecords = 4096

type rewriter struct {
	*Selection
	emit   func(*index.Change) error
	points []index.Point        // as they will be
	next   uint64               // the lowest unused number of a point
	places map[index.Place]bool // of the renamed files; true if an entry that stays is there

	batch []index.Entry
	size  int
	last  index.Entry // the last record that was added, if its name has not ended
	end   int         // the position at which that stops holding
}

func (w *rewriter) renumber() error {
	w.points, w.next = slices.Clone(w.x.Points()), w.x.Summary().Next.Point
	var files, bytes int64
	for i := w.first; i < len(w.points); i++ {
		files, bytes = files+w.files[i], bytes+w.bytes[i]
		p := &w.points[i]
		p.Number, p.Files, p.Bytes = w.next, max(0, p.Files-files), max(0, p.Bytes-bytes)
		w.next++
	}
	if w.next > index.MaxPoint+1 {
		return errors.New("the store has used all its numbers for points; copy it to a new one, and purge that")
	}
	return nil
}

// point returns the last point that had at most this number, as it will be.
func (w *rewriter) point(number uint64) index.Point {
	if n := len(w.x.Span(0, number+1)); n > 0 {
		return w.points[n-1]
	}
	return index.Point{}
}

// withoutNames returns a part of the old snapshot with the new points, and with no entries or places.
func (w *rewriter) withoutNames(c index.Change) *index.Change {
	c.Entries, c.Places = nil, nil
	if c.Next != (index.Counters{}) {
		c.Next.Point = w.next
	}
	c.Settled, c.Points, c.Checkpoints = w.point(c.Settled).Number, slices.Clone(c.Points), slices.Clone(c.Checkpoints)
	for i, p := range c.Points {
		c.Points[i] = w.point(p.Number)
	}
	for i, k := range c.Checkpoints {
		c.Checkpoints[i].Point = w.point(k.Point).Number
	}
	return &c
}

// addEntry adds the parts of an entry that stay. Its link count changes wherever one
// of its subfolders, or another name of the same file, goes.
func (w *rewriter) addEntry(e *index.Entry, parts []part) error {
	lost := w.links[e.Group]
	if e.IsDir() {
		lost = w.subfolders[e.ID]
	}
	for _, p := range parts {
		if p.match != "" {
			continue
		}
		var gone int64
		for _, at := range slices.Sorted(maps.Keys(lost)) {
			if at >= p.hi {
				break
			}
			if at > p.lo {
				w.addRecord(*e, span{p.lo, at}, gone)
				p.lo = at
			}
			gone += lost[at]
		}
		w.addRecord(*e, p.span, gone)
	}
	if len(w.batch) < batchRecords && w.size < 1<<20 {
		return nil
	}
	return w.send()
}

func (w *rewriter) addRecord(e index.Entry, held span, lostLinks int64) {
	if lostLinks > 0 {
		if e.Links = uint32(max(1, int64(e.Links)-lostLinks)); e.Links == 1 {
			e.Group = 0
		}
	}
	place := index.Place{ID: e.ID, Dir: e.Dir, Name: e.Name}
	if _, renamed := w.places[place]; renamed {
		w.places[place] = true
	}
	if w.last.Dir != e.Dir || w.last.Name != e.Name || w.end != held.lo {
		w.endName()
	}
	if w.end = held.hi; w.last.State == e.State {
		return
	}
	e.From, e.To = w.points[held.lo].Number, 0
	w.last, w.batch, w.size = e, append(w.batch, e), w.size+len(e.Content)+len(e.Xattrs)+len(e.Target)
}

// endName records that the last record's name ceased to exist, unless the newest point holds it.
func (w *rewriter) endName() {
	if w.last.Mode != 0 && w.end < len(w.points) {
		w.batch = append(w.batch, index.Entry{Dir: w.last.Dir, Name: w.last.Name, From: w.points[w.end].Number})
	}
	w.last = index.Entry{}
}

func (w *rewriter) flush() error {
	w.endName()
	return w.send()
}

func (w *rewriter) send() error {
	for batch := range slices.Chunk(w.batch, batchRecords) {
		if err := w.emit(&index.Change{Entries: batch}); err != nil {
			return err
		}
	}
	w.batch, w.size = nil, 0
	return nil
}
