package index

import (
	"cmp"
	"slices"
)

func placeKey(p Place) []byte { return append(appendKey(nil, p.ID, p.Dir), p.Name...) }

func (t *tables) eachPlace(prefix []byte, visit func(Place) error) error {
	return t.scan(placesBucket, prefix, func(key, _ []byte) error {
		d := decoder[[]byte]{rest: key}
		p := Place{ID: d.key(), Dir: d.key(), Name: string(d.rest)}
		if d.bad || !validPlace(p.Dir, p.Name) {
			return corrupt("place")
		}
		return visit(p)
	})
}

// Places returns the names that a folder, or a file that was renamed, has had,
// in no particular order. Versions tells when it had each. A file that was never
// renamed has none.
func (x *Index) Places(id uint64) ([]Place, error) {
	var places []Place
	err := x.eachPlace(appendKey(nil, id), func(p Place) error { places = append(places, p); return nil })
	return places, err
}

// Diff compares two points, reading only the folders that changed in between. It
// calls visit for each name in a folder whose state differs, with nil for a point
// that lacks it. A moved folder is one name gone and one name new: what it holds
// has not changed. The entries are valid during the call only.
func (x *Index) Diff(from, to uint64, visit func(before, after *Entry) error) error {
	var dirs []uint64
	err := x.scanFrom(touchedBucket, nil, appendKey(nil, min(from, to)+1), func(key, _ []byte) error {
		d := decoder[[]byte]{rest: key}
		if d.key() > max(from, to) {
			return errStop
		}
		dirs = append(dirs, d.key())
		return d.end("touched folder")
	})
	if err != nil {
		return err
	}
	slices.Sort(dirs)
	for _, dir := range slices.Compact(dirs) {
		if err := x.diffFolder(dir, from, to, visit); err != nil {
			return err
		}
	}
	return nil
}

func (x *Index) diffFolder(dir, from, to uint64, visit func(before, after *Entry) error) error {
	var old []Entry
	err := x.List(dir, from, "", func(e *Entry) bool {
		if !e.holdsAt(to) {
			old = append(old, *e)
		}
		return true
	})
	if err != nil {
		return err
	}
	var stop error
	err = x.List(dir, to, "", func(e *Entry) bool {
		if e.holdsAt(from) {
			return true
		}
		for ; stop == nil && len(old) > 0 && old[0].Name < e.Name; old = old[1:] {
			stop = visit(&old[0], nil)
		}
		switch {
		case stop != nil:
		case len(old) == 0 || old[0].Name != e.Name:
			stop = visit(nil, e)
		default:
			if old[0].State != e.State {
				stop = visit(&old[0], e)
			}
			old = old[1:]
		}
		return stop == nil
	})
	for err = cmp.Or(err, stop); err == nil && len(old) > 0; old = old[1:] {
		err = visit(&old[0], nil)
	}
	return err
}
