package catalog

import (
	"cmp"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/index"
)

// Version is a file or folder as one point holds it, and its path there.
type Version struct {
	*index.Entry
	Path  string
	Point *index.Point
}

// EntryAt returns what a point holds at exactly this path, or nil.
func (c *Catalog) EntryAt(path string, point uint64) (*index.Entry, error) {
	e, found, err := c.x.Lookup(0, "", point)
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		if found = found && e.IsDir(); found {
			e, found, err = c.x.Lookup(e.ID, name, point)
		}
	}
	if err != nil || !found {
		return nil, err
	}
	return &e, nil
}

// At returns what a path stood for at a point. That is what the point holds there,
// or else the first file or folder that came to the path later, under the name that
// it had then. If there is neither, the version has no Entry.
func (c *Catalog) At(path string, point *index.Point) (Version, error) {
	e, err := c.EntryAt(path, point.Number)
	if e != nil || err != nil {
		return Version{e, path, point}, err
	}
	occupants, err := c.occupantsOf(path)
	at := c.position(point.Number)
	for _, o := range occupants {
		for _, r := range o.records {
			if r.lo <= at && at < min(r.hi, o.left()) {
				return c.versionAt(r.Entry, at)
			}
		}
	}
	return Version{Path: path, Point: point}, err
}

// Recent calls visit for each state of all that has been at a path, under earlier
// names too, until visit returns false. The state that was kept until most recently
// comes first. Each comes with the first point that holds it.
func (c *Catalog) Recent(path string, visit func(Version) (more bool, err error)) error {
	occupants, err := c.occupantsOf(path)
	if err != nil {
		return err
	}
	type state struct {
		record
		arrival int // when its file was next at the path
	}
	var states []state
	for _, o := range occupants {
		for _, r := range o.records {
			if r.span = r.cut(span{0, o.left()}); !r.empty() {
				states = append(states, state{r, o.here.from(r.lo)[0].lo})
			}
		}
	}
	// If a draft is renamed over a report, the old report comes before the draft's past.
	slices.SortStableFunc(states, func(a, b state) int { return cmp.Or(b.hi-a.hi, a.arrival-b.arrival) })
	for _, s := range states {
		v, err := c.versionAt(s.Entry, s.lo)
		if err != nil {
			return err
		}
		if more, err := visit(v); !more || err != nil {
			return err
		}
	}
	return nil
}

func (c *Catalog) occupantsOf(path string) ([]occupant, error) {
	n, err := c.descend(path)
	if err != nil {
		return nil, err
	}
	return c.occupants(n)
}

func (c *Catalog) versionAt(e *index.Entry, at int) (Version, error) {
	path, err := c.locatorAt(c.points[at].Number).path(e, 0)
	return Version{e, path, &c.points[at]}, err
}

// position returns the place in the list of points of the first that has this number or a higher one.
func (c *Catalog) position(number uint64) int { return len(c.points) - len(c.x.Span(number, 0)) }

// SameContent reports whether two states are of one type and hold the same.
func SameContent(a, b *index.State) bool { return contentOf(a) == contentOf(b) }

// Below reports whether a path is a folder's own or lies in it.
func Below(path, folder string) bool {
	return folder == "" || path == folder || strings.HasPrefix(path, folder+"/")
}
