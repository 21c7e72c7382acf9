package push

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
)

func refuse(what string) error { return wire.Violation("the point was refused: " + what) }

// audit lets a client add one point, and change nothing else.
type audit struct {
	*receiver
	gone context.Context // ends with the client

	point, previous uint64
	newFiles        uint64 // numbers that the client claims
	entries         uint64
	places          []index.Place
}

// pointOf checks the message that announces a point.
func (r *receiver) pointOf(ctx context.Context, m *message) (*intake.Point, error) {
	x := r.store.Index
	c, err := index.DecodeChange(m.records)
	if err != nil || len(c.Points) != 1 || !holdsOnly(c, &index.Change{Next: c.Next, Points: c.Points}) {
		return nil, refuse("it must be one point and its counters")
	}
	was := x.Summary().Next
	if c.Points[0].Number != was.Point || c.Next.File < was.File ||
		c.Next != (index.Counters{Point: was.Point + 1, File: c.Next.File, Chunk: r.next, Pack: was.Pack}) {
		return nil, refuse("its numbers are not the next ones")
	}
	if taken, err := x.NameTaken(c.Points[0].Name); taken || err != nil {
		return nil, cmp.Or(err, refuse("its name is taken"))
	}
	a := &audit{receiver: r, gone: ctx, point: was.Point, newFiles: c.Next.File - was.File}
	if points := x.Points(); len(points) > 0 {
		a.previous = points[len(points)-1].Number
	}
	p := &intake.Point{Point: c.Points[0], Next: c.Next, Records: a.records, Check: a.check}
	if len(m.ids) > 0 {
		p.Used = bitset.Set{}
		slices.Sort(m.ids)
		for id := r.first; id < r.next; id++ {
			if _, unused := slices.BinarySearch(m.ids, id); !unused {
				p.Used.Add(id)
			}
		}
	}
	return p, nil
}

// holdsOnly reports whether c has no records but those that were copied to allowed.
func holdsOnly(c, allowed *index.Change) bool { return len(c.Encode(nil)) == len(allowed.Encode(nil)) }

func (a *audit) records(emit func(*index.Change) error) error {
	for {
		var m message
		if err := a.stream.Receive(a.ctx, maxMessage, m.fields); err != nil {
			return err
		}
		if m.step == stepCommit {
			return nil
		}
		c, err := index.DecodeChange(m.records)
		if err != nil || m.step != stepRecords || !holdsOnly(c, &index.Change{Entries: c.Entries, Places: c.Places}) {
			return refuse("it may hold entries and places only")
		}
		if slices.ContainsFunc(c.Entries, func(e index.Entry) bool { return e.From != a.point }) {
			return refuse("an entry belongs to another point")
		}
		a.entries, a.places = a.entries+uint64(len(c.Entries)), append(a.places, c.Places...)
		if uint64(len(a.places)) > 2*a.entries {
			return refuse("it has more places than entries to go with them")
		}
		if err := emit(c); err != nil {
			return err
		}
	}
}

// check examines the index as it would be with the point.
func (a *audit) check(x *index.Index) error {
	// A group of hard links may have a number of its own, if the file that gave it has been purged.
	if a.newFiles > 2*a.entries {
		return refuse("it takes more numbers than it has files")
	}
	if a.entries == 0 && a.previous != 0 {
		return nil
	}
	for _, p := range a.places {
		now, _, err := x.Lookup(p.Dir, p.Name, a.point)
		was, _, failed := x.Lookup(p.Dir, p.Name, a.previous)
		if err = cmp.Or(err, failed); err != nil || now.ID != p.ID && was.ID != p.ID {
			return cmp.Or(err, refuse("a file never had the place that is given for it"))
		}
	}
	parents := map[uint64]uint64{} // of every folder
	var holders []uint64
	err := x.EachNewest(func(e *index.Entry) error {
		if len(holders) == 0 || holders[len(holders)-1] != e.Dir {
			holders = append(holders, e.Dir)
		}
		if e.IsDir() {
			if _, twice := parents[e.ID]; twice {
				return refuse("a folder is in two places")
			}
			parents[e.ID] = e.Dir
		}
		if e.IsFile() && e.From == a.point {
			return a.checkFile(x, e)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return checkRooted(parents, holders)
}

func (a *audit) checkFile(x *index.Index, e *index.Entry) error {
	left := e.Size
	for run := range e.Content.Runs() {
		left -= run.Hole
		for id := run.First; id < run.First+run.Count && left >= 0; id++ {
			c, found, err := x.Chunk(id)
			if err = cmp.Or(err, a.gone.Err()); err != nil {
				return err
			}
			// Damage may have kept a prune from making the newest point full.
			if !found || c.IsDelta() && !a.store.Unusable.Has(id) && !a.forward {
				return refuse(fmt.Sprintf("%q needs a chunk that was not sent", e.Name))
			}
			left -= int64(c.Size)
		}
		if left < 0 {
			break
		}
	}
	if left != 0 {
		return refuse(fmt.Sprintf("the chunks of %q do not add up to its size", e.Name))
	}
	return nil
}

// checkRooted requires that there is a root, and a short enough way to it from every folder that holds something.
func checkRooted(parents map[uint64]uint64, holders []uint64) error {
	depths := map[uint64]int{} // the root's is 1
	for _, dir := range append(holders, index.RootID) {
		var way []uint64
		for dir != 0 && depths[dir] == 0 {
			parent, present := parents[dir]
			if way = append(way, dir); !present || len(way) > len(parents) {
				return refuse("its folders do not form one tree")
			}
			dir = parent
		}
		if depths[dir]+len(way) >= catalog.MaxDepth { // searches through all points would take it for damage
			return refuse("its folders nest too deeply")
		}
		for i, id := range way {
			depths[id] = depths[dir] + len(way) - i
		}
	}
	return nil
}
