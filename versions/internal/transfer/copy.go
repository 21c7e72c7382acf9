package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
)

// Origin is the store that is read.
type Origin struct {
	Index  *index.Index
	Reader *read.Reader
}

// Copy sends the points of a Plan, one after the other.
type Copy struct {
	origin Origin
	meter  *progress.Meter

	newest uint64 // the number of the destination's newest point, or 0; a purge there changes it
	common uint64 // that point's number in the origin, or 0
	// proven says that the two stores are known to hold the same bytes at that point,
	// so that a file which has not changed since need not be read.
	proven bool
	// ids gives the destination's number for a file of the origin. It is nil until a
	// point has been sent; from then on the two trees are known to be equal.
	ids map[uint64]uint64
}

// New prepares to send points to a destination. proven says that this machine has copied
// the plan's common point there. Equal names, sizes and times alone are no proof of that.
func New(origin Origin, dest *index.Index, plan *Plan, proven bool, meter *progress.Meter) *Copy {
	return &Copy{origin: origin, meter: meter, newest: newestOf(dest).Number, common: plan.Common, proven: proven && plan.Common != 0}
}

func newestOf(x *index.Index) index.Point {
	if points := x.Points(); len(points) > 0 {
		return points[len(points)-1]
	}
	return index.Point{}
}

// Source returns the source of one point of the origin.
func (c *Copy) Source(point index.Point) intake.Source { return source{c, point} }

type source struct {
	*Copy
	point index.Point
}

// UnreadableError means that a file of the origin is damaged.
type UnreadableError struct {
	Point, Path string
	Err         error
}

func (e *UnreadableError) Error() string {
	return fmt.Sprintf("%s of the point %s cannot be read: %v", e.Path, e.Point, e.Err)
}

func (e *UnreadableError) Unwrap() error { return e.Err }

// step is one attempt to send one point. It changes the Copy only once the point is committed.
type step struct {
	source
	dest      intake.State
	destPoint uint64 // the number of the destination's newest point
	next      index.Counters
	files     *fileCopier

	known   map[uint64]uint64       // Copy.ids, or what stands for it before the first point
	added   map[uint64]uint64       // the same, for the files that are new in this point
	moved   map[uint64]*index.Entry // by ID, the files that have left their place since the common point
	edited  map[uint64]index.State  // by the destination's ID, the origin's files that replace another
	batch   index.Change
	bytes   int
	encoded [][]byte // the batches so far, which take a third of the memory in this form
}

// Read implements intake.Source.
func (src source) Read(ctx context.Context, dest intake.State, sink intake.Sink) (*intake.Point, error) {
	newest := newestOf(dest.Index)
	if newest.Number != src.newest {
		return nil, errors.New("another writer has changed the destination's points meanwhile; run the copy again")
	}
	s := &step{
		source: src, dest: dest, destPoint: newest.Number, next: dest.Index.Summary().Next, known: src.ids,
		added: map[uint64]uint64{}, moved: map[uint64]*index.Entry{}, edited: map[uint64]index.State{},
	}
	s.files = newFileCopier(ctx, src.origin, dest, sink, src.meter)
	err := s.numberFiles()
	if err == nil {
		err = s.eachChange(func(e, old *index.Entry) error { return cmp.Or(ctx.Err(), s.record(e, old)) })
	}
	if err != nil {
		return nil, err
	}
	s.endBatch()
	p := &intake.Point{Point: src.point, Records: s.records, ReadLive: s.readEdited(ctx)}
	p.Number, s.next.Point, s.next.Chunk = s.next.Point, s.next.Point+1, s.files.numbers.Next()
	p.Users = scan.RenumberNotes(&src.point, s.destID)
	p.Next, p.Committed = s.next, func() {
		maps.Copy(s.known, s.added)
		src.ids, src.newest, src.common, src.proven = s.known, p.Number, src.point.Number, true
	}
	return p, nil
}

func (s *step) destID(id uint64) uint64 { return cmp.Or(s.known[id], s.added[id]) }

// numberFiles gives each file of the point its number in the destination. New files keep
// their order, since a backup names a new group of hard links after its lowest number.
func (s *step) numberFiles() error {
	x := s.origin.Index
	if s.known == nil { // A path that both trees hold is taken for one file.
		s.known = map[uint64]uint64{0: 0, index.RootID: index.RootID}
		err := pairEntries(x, s.dest.Index, cmp.Or(s.common, s.point.Number), s.destPoint, func(a, b *index.Entry) error {
			if a.Type() == b.Type() {
				s.known[a.ID] = b.ID
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	var fresh []uint64
	var files, bytes int64
	note := func(e *index.Entry) {
		for _, id := range []uint64{e.ID, e.Group} {
			if _, ok := s.known[id]; !ok {
				fresh = append(fresh, id)
			}
		}
		if e.IsFile() && (!s.proven || e.From > s.common) {
			files, bytes = files+1, bytes+e.Size
		}
	}
	var err error
	if s.common != 0 {
		err = x.Diff(s.common, s.point.Number, func(before, after *index.Entry) error {
			if before != nil && !before.IsDir() && (after == nil || after.ID != before.ID) {
				s.moved[before.ID] = new(*before)
			}
			if after != nil && s.ids != nil {
				note(after)
			}
			return nil
		})
	}
	if err == nil && s.ids == nil {
		err = pairEntries(x, x, s.point.Number, s.point.Number, func(e, _ *index.Entry) error { note(e); return nil })
	}
	slices.Sort(fresh)
	for _, id := range slices.Compact(fresh) {
		s.added[id], s.next.File = s.next.File, s.next.File+1
	}
	s.meter.Stage("copying "+s.point.Name, files, bytes)
	return err
}

// eachChange calls visit for each name that may differ, with the origin's entry and what
// the destination's newest point has in that place. Either may be nil.
func (s *step) eachChange(visit func(e, old *index.Entry) error) error {
	if s.ids != nil {
		return s.origin.Index.Diff(s.common, s.point.Number, func(before, after *index.Entry) error {
			old, err := s.counterpart(cmp.Or(before, after))
			if err != nil {
				return err
			}
			return visit(after, old)
		})
	}
	// The first point is compared whole, since a purge may have changed either tree.
	remaining := bitset.Set{}
	remaining.Add(0)
	partner := func(e, _ *index.Entry) uint64 { remaining.Add(s.destID(e.ID)); return s.destID(e.ID) }
	if err := walkBoth(s.origin.Index, s.dest.Index, s.point.Number, s.destPoint, partner, visit); err != nil {
		return err
	}
	return s.dest.Index.EachNewest(func(old *index.Entry) error {
		if remaining.Has(old.Dir) {
			return nil
		}
		return visit(nil, old)
	})
}

// counterpart returns what the destination's newest point has in the place of an entry of the origin, or nil.
func (s *step) counterpart(e *index.Entry) (*index.Entry, error) {
	return lookup(s.dest.Index, s.destID(e.Dir), e.Name, s.destPoint)
}

func lookup(x *index.Index, dir uint64, name string, point uint64) (*index.Entry, error) {
	e, found, err := x.Lookup(dir, name, point)
	if !found {
		return nil, err
	}
	return &e, err
}

// previous returns a file as it was at the common point, or else the file that had
// its place, in each of the two stores.
func (s *step) previous(e, old *index.Entry) (p pair, err error) {
	switch moved := s.moved[e.ID]; {
	case moved != nil:
		p.origin = moved
		p.dest, err = s.counterpart(moved)
	case e.From <= s.common:
		p.origin, p.dest = e, old
	default:
		p.dest = old
		if s.common != 0 {
			p.origin, err = lookup(s.origin.Index, e.Dir, e.Name, s.common)
		}
	}
	return p, err
}

// record adds the records that turn old into e, and copies the content if need be.
func (s *step) record(e, old *index.Entry) error {
	if e == nil {
		if old != nil {
			s.add(index.Entry{Dir: old.Dir, Name: old.Name})
		}
		return nil
	}
	out := *e
	out.Dir, out.ID, out.Group, out.To = s.destID(e.Dir), s.destID(e.ID), s.destID(e.Group), 0
	previous, err := s.previous(e, old)
	if err == nil && e.IsFile() {
		out.Content, err = s.files.copy(e, previous, s.proven)
	}
	if unread, ok := errors.AsType[originError](err); ok && fault.Is(err) {
		names, _ := pathOf(s.origin.Index, e, s.point.Number) // the damage is what matters
		return &UnreadableError{Point: s.point.Name, Path: cmp.Or(strings.Join(names, "/"), e.Name), Err: unread.error}
	}
	if err != nil || old != nil && old.State == out.State {
		return err
	}
	if was := previous.dest; was != nil && was.ID == out.ID && (was.Dir != out.Dir || was.Name != out.Name) {
		s.batch.Places = append(s.batch.Places, index.Place{ID: out.ID, Dir: was.Dir, Name: was.Name}, index.Place{ID: out.ID, Dir: out.Dir, Name: out.Name})
	}
	if previous.dest != nil && previous.dest.Content != out.Content {
		s.edited[out.ID] = e.State
	}
	s.add(out)
	return nil
}

func (s *step) add(e index.Entry) {
	e.From = s.next.Point
	s.batch.Entries = append(s.batch.Entries, e)
	if s.bytes += len(e.Content) + len(e.Xattrs) + len(e.Target); len(s.batch.Entries) == 4096 || s.bytes > 1<<20 {
		s.endBatch()
	}
}

func (s *step) endBatch() {
	slices.SortFunc(s.batch.Entries, func(a, b index.Entry) int { return cmp.Or(cmp.Compare(a.Dir, b.Dir), cmp.Compare(a.Name, b.Name)) })
	s.encoded = append(s.encoded, s.batch.Encode(nil))
	s.batch, s.bytes = index.Change{Entries: s.batch.Entries[:0]}, 0
}

func (s *step) records(emit func(*index.Change) error) error {
	for _, encoded := range s.encoded {
		c, err := index.DecodeChange(encoded)
		if err == nil {
			err = emit(c)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readEdited returns the ReadLive of the point. It spares a destination on another
// machine fetching back the chunks that it has just been sent.
func (s *step) readEdited(ctx context.Context) func(file uint64, p []byte, off int64) bool {
	var mu sync.Mutex
	var last uint64 // deltas are made file by file, so one open file is enough
	var open *read.File
	return func(file uint64, p []byte, off int64) bool {
		mu.Lock()
		if state, ok := s.edited[file]; ok && file != last {
			last = file
			open, _ = s.origin.Reader.Open(s.origin.Index, &state) // failing that, the destination is read
		}
		f, ok := open, file == last && open != nil
		mu.Unlock()
		return ok && readFull(ctx, f, p, off) == nil
	}
}
