package catalog

import (
	"cmp"
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
)

// The kinds of change.
const (
	Added   = 'N'
	Updated = 'U'
	Deleted = 'D'
	Renamed = 'R'
)

// Change is what happened to one path. The root is the empty path.
type Change struct {
	Kind          byte
	Path, OldPath string
	Edited        bool
	Entry         *index.Entry // after the change; for a deletion, before it
}

// located is an entry and its path.
type located struct {
	*index.Entry
	path string
}

func added(l located) Change   { return Change{Kind: Added, Path: l.path, Entry: l.Entry} }
func deleted(l located) Change { return Change{Kind: Deleted, Path: l.path, Entry: l.Entry} }

// compare describes the step between two states of one thing, if it is worth a line.
func compare(before, after located, moved bool) (Change, bool) {
	change := Change{Kind: Updated, Path: after.path, Entry: after.Entry, Edited: contentOf(&before.State) != contentOf(&after.State)}
	if moved && before.path != after.path {
		change.Kind, change.OldPath = Renamed, before.path
		return change, true
	}
	a, b := before.State, after.State
	a.ID, a.Group = b.ID, b.Group
	if a.IsDir() { // these two follow from what it holds
		a.Mtime, a.Links = b.Mtime, b.Links
	}
	return change, a != b
}

// Changes compares two points, in either order. Point 0 is the empty tree.
func (c *Catalog) Changes(ctx context.Context, from, to uint64) ([]Change, error) {
	if from == 0 {
		var changes []Change
		err := Walk(c.x, to, index.RootID, "", func(path string, e *index.Entry) error {
			entry := *e
			changes = append(changes, added(located{&entry, path}))
			return ctx.Err()
		})
		return sorted(changes), err
	}
	var gone, come []located
	old, fresh := c.locatorAt(from), c.locatorAt(to)
	note := func(list *[]located, l *locator, e *index.Entry) error {
		if e == nil {
			return nil
		}
		entry := *e
		path, err := l.path(e, 0)
		*list = append(*list, located{&entry, path})
		return err
	}
	err := c.x.Diff(from, to, func(before, after *index.Entry) error {
		return cmp.Or(note(&gone, old, before), note(&come, fresh, after), ctx.Err())
	})
	if err != nil {
		return nil, err
	}
	return changesBetween(gone, come), nil
}

// changesBetween pairs the entries that only one point holds with those that only the other does.
func changesBetween(gone, come []located) (changes []Change) {
	step := func(before, after located) {
		if change, differs := compare(before, after, before.ID == after.ID && dirNameOf(before.Entry) != dirNameOf(after.Entry)); differs {
			changes = append(changes, change)
		}
	}
	// What is not the same file may still have taken the other's place, or its path.
	gone, come = pair(gone, come, step, func(l located) pairKey { return pairKey{id: l.ID} })
	gone, come = pair(gone, come, step, func(l located) pairKey { return pairKey{text: l.path} })
	gone, come = pair(gone, come, step, func(l located) pairKey { return pairKey{id: l.Dir, text: l.Name} })
	for _, l := range gone {
		changes = append(changes, deleted(l))
	}
	for _, l := range come {
		changes = append(changes, added(l))
	}
	return sorted(changes)
}

// pairKey is what an entry that went and one that came must share to count as one change.
type pairKey struct {
	kind uint32
	id   uint64
	text string
}

// pair calls step for the entries that are alike and of one type, and returns the rest.
func pair(gone, come []located, step func(before, after located), like func(located) pairKey) (_, _ []located) {
	if len(gone) == 0 || len(come) == 0 {
		return gone, come
	}
	keyOf := func(l located) pairKey {
		key := like(l)
		key.kind = l.Type()
		return key
	}
	waiting := make(map[pairKey]*located, len(gone))
	for i := range gone {
		waiting[keyOf(gone[i])] = &gone[i]
	}
	come = slices.DeleteFunc(come, func(after located) bool {
		before := waiting[keyOf(after)]
		if before == nil || before.Entry == nil {
			return false
		}
		step(*before, after)
		before.Entry = nil
		return true
	})
	return slices.DeleteFunc(gone, func(l located) bool { return l.Entry == nil }), come
}

// sorted orders changes by path, with a deletion before what took its place.
func sorted(changes []Change) []Change {
	slices.SortFunc(changes, func(a, b Change) int {
		return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Kind, b.Kind))
	})
	return changes
}

// Walk calls visit for everything in a folder at a point, each folder before what it holds.
func Walk(x *index.Index, point, dir uint64, path string, visit func(path string, e *index.Entry) error) error {
	seen := map[uint64]bool{}
	var walk func(dir uint64, path string, depth int) error
	walk = func(dir uint64, path string, depth int) (failed error) {
		if seen[dir] {
			return ErrRepeated
		}
		if seen[dir] = true; depth > MaxDepth {
			return ErrTooDeep
		}
		err := x.List(dir, point, "", func(e *index.Entry) bool {
			child := Join(path, e.Name)
			if failed = visit(child, e); failed == nil && e.IsDir() {
				failed = walk(e.ID, child, depth+1)
			}
			return failed == nil
		})
		return cmp.Or(err, failed)
	}
	return walk(dir, path, 0)
}
