package catalog

import (
	"cmp"
	"slices"

	"github.com/yesterfs/yesterfs/index"
)

// Event is a change, and the first point that shows it.
type Event struct {
	Change
	Point   *index.Point
	Version string // the name of its content in the history tree, if it is there
}

// Events returns what happened to everything that has been at a path, from its
// beginning under any name until it last left. A path that never existed gives
// fs.ErrNotExist.
func (c *Catalog) Events(path string) ([]Event, error) {
	n, err := c.descend(path)
	if err != nil {
		return nil, err
	}
	occupants, err := c.occupants(n)
	if err != nil {
		return nil, err
	}
	versions, err := c.namedVersions(n)
	if err != nil {
		return nil, err
	}
	t := timeline{Catalog: c, names: map[content]string{}}
	for _, v := range versions {
		t.names[contentOf(&v.State)] = v.name
	}
	for i := range occupants {
		if err := t.follow(&occupants[i]); err != nil {
			return nil, err
		}
	}
	// Within a point, what leaves the path comes before what arrives.
	arrives := func(e Event) int {
		if e.Path == path && e.Kind != Deleted {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(t.events, func(a, b Event) int {
		return cmp.Or(cmp.Compare(a.Point.Number, b.Point.Number), arrives(a)-arrives(b))
	})
	return joinReplacements(t.events), nil
}

type timeline struct {
	*Catalog
	names  map[content]string
	events []Event
}

// follow adds the events of one file or folder.
func (t *timeline) follow(l *occupant) error {
	left := l.left()
	emit := func(change Change, at int) {
		e := Event{Change: change, Point: &t.points[at]}
		if change.Kind != Deleted && at < left {
			e.Version = t.names[contentOf(&change.Entry.State)]
		}
		t.events = append(t.events, e)
	}
	var last located
	var end int
	for _, r := range l.records {
		if r.lo > left {
			break
		}
		err := t.eachPath(dirNameOf(r.Entry), r.cut(span{0, left + 1}), 0, func(path string, s span) {
			next := located{r.Entry, path}
			if last.Entry != nil && end >= s.lo && last.Type() == next.Type() {
				if change, differs := compare(last, next, true); differs {
					emit(change, s.lo)
				}
			} else {
				if last.Entry != nil {
					emit(deleted(last), min(end, s.lo))
				}
				emit(added(next), s.lo)
			}
			last, end = next, s.hi
		})
		if err != nil {
			return err
		}
	}
	if last.Entry != nil && end <= left && end < len(t.points) {
		emit(deleted(last), end)
	}
	return nil
}

// joinReplacements makes one update of a deletion and a new file in its place.
func joinReplacements(events []Event) []Event {
	var joined []Event
	for _, e := range events {
		i := len(joined) - 1
		for ; e.Kind == Added && i >= 0 && joined[i].Point == e.Point; i-- {
			if old := joined[i]; old.Kind == Deleted && old.Path == e.Path && old.Entry.Type() == e.Entry.Type() {
				change, differs := compare(located{old.Entry, old.Path}, located{e.Entry, e.Path}, false)
				joined, e.Change = slices.Delete(joined, i, i+1), change
				if !differs {
					e.Entry = nil
				}
			}
		}
		if e.Entry != nil {
			joined = append(joined, e)
		}
	}
	return joined
}
