package transfer

import (
	"cmp"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

var errLoop = fault.Damaged("a folder lies inside itself")

// list returns what a folder holds at a point. Folder 0 holds the root.
func list(x *index.Index, dir, point uint64) (entries []index.Entry, err error) {
	err = x.List(dir, point, "", func(e *index.Entry) bool { entries = append(entries, *e); return true })
	return entries, err
}

// mergeByName calls visit for each name of two sorted listings, with nil for the one that lacks it.
func mergeByName(a, b []index.Entry, visit func(a, b *index.Entry) error) (err error) {
	for err == nil && len(a)+len(b) > 0 {
		switch {
		case len(b) == 0 || len(a) > 0 && a[0].Name < b[0].Name:
			err, a = visit(&a[0], nil), a[1:]
		case len(a) == 0 || b[0].Name < a[0].Name:
			err, b = visit(nil, &b[0]), b[1:]
		default:
			err, a, b = visit(&a[0], &b[0]), a[1:], b[1:]
		}
	}
	return err
}

// walkBoth goes depth first through a point of the origin, and calls visit for each of
// its names and for those of the matching folder of the destination. partner gives the
// ID of that folder, from the two entries that have the folder's name.
func walkBoth(origin, dest *index.Index, point, destPoint uint64, partner func(a, b *index.Entry) uint64, visit func(a, b *index.Entry) error) error {
	entered := bitset.Set{}
	var descend func(dir, destDir uint64) error
	descend = func(dir, destDir uint64) error {
		if !entered.Add(dir) {
			return errLoop
		}
		ours, err := list(origin, dir, point)
		theirs, failed := list(dest, destDir, destPoint)
		if err = cmp.Or(err, failed); err != nil {
			return err
		}
		return mergeByName(ours, theirs, func(a, b *index.Entry) error {
			if err := visit(a, b); err != nil || a == nil || !a.IsDir() {
				return err
			}
			if id := partner(a, b); id != 0 {
				return descend(a.ID, id)
			}
			return nil
		})
	}
	return descend(0, 0)
}

// pairEntries calls visit for each path that a point of the origin and one of the destination both hold.
func pairEntries(origin, dest *index.Index, point, destPoint uint64, visit func(a, b *index.Entry) error) error {
	samePath := func(_, b *index.Entry) uint64 {
		if b == nil || !b.IsDir() {
			return 0
		}
		return b.ID
	}
	return walkBoth(origin, dest, point, destPoint, samePath, func(a, b *index.Entry) error {
		if a == nil || b == nil {
			return nil
		}
		return visit(a, b)
	})
}

// pathOf returns the names that lead from the root to an entry at a point.
func pathOf(x *index.Index, e *index.Entry, point uint64) ([]string, error) {
	names, passed := []string{e.Name}, bitset.Set{}
	for dir := e.Dir; dir > index.RootID; {
		places, err := x.Places(dir)
		if err != nil || !passed.Add(dir) {
			return nil, cmp.Or(err, errLoop)
		}
		i := slices.IndexFunc(places, func(p index.Place) bool {
			folder, _, _ := x.Lookup(p.Dir, p.Name, point)
			return folder.ID == dir
		})
		if i < 0 {
			return nil, fault.Damaged("a folder has no name")
		}
		names, dir = append(names, places[i].Name), places[i].Dir
	}
	slices.Reverse(names)
	return names, nil
}
