package catalog

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/yesterfs/yesterfs/index"
)

// ChangesBelow returns those of Changes that concern a path or lie below it, with
// the moves into it and out of it. It reads no folder that lies elsewhere.
func (c *Catalog) ChangesBelow(ctx context.Context, path string, from, to uint64) ([]Change, error) {
	before, after := c.newSide(from), c.newSide(to)
	if err := cmp.Or(before.collect(ctx, path, after), after.collect(ctx, path, before)); err != nil {
		return nil, err
	}
	changes := changesBetween(before.list, after.list)
	return slices.DeleteFunc(changes, func(change Change) bool {
		return !Below(change.Path, path) && (change.Kind != Renamed || !Below(change.OldPath, path))
	}), nil
}

// side gathers the entries of one point that differ from the other point's.
type side struct {
	*locator
	list   []located
	listed map[dirName]bool
}

func (c *Catalog) newSide(point uint64) *side {
	return &side{locator: c.locatorAt(point), listed: map[dirName]bool{}}
}

func (s *side) add(e index.Entry) error {
	if s.listed[dirNameOf(&e)] {
		return nil
	}
	path, err := s.path(&e, 0)
	s.listed[dirNameOf(&e)], s.list = true, append(s.list, located{&e, path})
	return err
}

// collect lists what differs below a path, and on the other side what has the same name or is the same file.
func (s *side) collect(ctx context.Context, path string, other *side) error {
	visit := func(_ string, e *index.Entry) error {
		namesake, found, err := s.x.Lookup(e.Dir, e.Name, other.point)
		if err != nil || found && namesake.State == e.State {
			return cmp.Or(err, ctx.Err())
		}
		if found {
			err = other.add(namesake)
		}
		if err == nil && namesake.ID != e.ID {
			err = other.addFile(e.ID)
		}
		return cmp.Or(err, s.add(*e))
	}
	top, err := s.EntryAt(path, s.point)
	if top == nil {
		return err
	}
	if err := visit(path, top); err != nil || !top.IsDir() {
		return err
	}
	return Walk(s.x, s.point, top.ID, path, visit)
}

// addFile lists a file that was renamed, wherever it is at this side's point.
func (s *side) addFile(id uint64) error {
	e, err := s.folder(id, s.point)
	if errors.Is(err, errNowhere) {
		return nil
	}
	if err != nil {
		return err
	}
	return s.add(*e)
}
