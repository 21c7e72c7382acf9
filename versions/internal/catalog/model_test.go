package catalog

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/yesterfs/yesterfs/index"
)

func TestRandomHistoriesMatchTheModel(t *testing.T) {
	for seed := range uint64(150) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w := randomWorld(t, seed)
			w.checkFind()
			for _, path := range w.everyPath() {
				w.checkFolder(path)
				w.checkEvents(path)
			}
			for uid := range uint32(3) {
				for gid := range uint32(3) {
					w.checkAccess("", visitor{uid, gid})
				}
			}
			for _, to := range w.numbers() {
				for _, from := range append(w.numbers(), 0) {
					w.checkChanges(from, to)
				}
			}
		})
	}
}

func (w *world) everyPath() []string {
	all := tree{}
	for _, t := range w.kept {
		maps.Copy(all, t)
	}
	return all.paths()
}

func (w *world) same(what string, want, got []string) {
	w.t.Helper()
	if !slices.Equal(want, got) {
		w.t.Fatalf("%s (-want +got):\n%s", what, cmp.Diff(want, got))
	}
}

// holding returns the points that have a path.
func (w *world) holding(path string) []uint64 {
	return slices.DeleteFunc(w.numbers(), func(n uint64) bool { return w.kept[n][path].ID == 0 })
}

func (w *world) checkFind() {
	var want, got []string
	for _, path := range w.everyPath()[1:] {
		seen := w.holding(path)
		last := seen[len(seen)-1]
		want = append(want, fmt.Sprint(path, seen[0], last, w.kept[last][path]))
	}
	err := New(w.x).Find(w.t.Context(), Search{Matches: func(string) bool { return true }, Depth: MaxDepth}, func(m Match) bool {
		got = append(got, fmt.Sprint(m.Path, m.First.Number, m.Last.Number, m.Entry.State))
		return true
	})
	if err != nil {
		w.t.Fatal(err)
	}
	w.same("find", slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got)))
}

// contents returns the first point of each size that a path's files held, then or earlier.
func (w *world) contents(path string) map[int64]uint64 {
	first := map[int64]uint64{}
	for _, at := range w.holding(path) {
		for _, earlier := range w.numbers() {
			old, existed := w.kept[earlier].pathOf(w.kept[at][path].ID)
			if s := w.kept[earlier][old]; existed && earlier <= at && s.IsFile() && (first[s.Size] == 0 || earlier < first[s.Size]) {
				first[s.Size] = earlier
			}
		}
	}
	return first
}

func (w *world) checkFolder(path string) {
	var want, got, names []string
	for _, p := range w.everyPath()[1:] {
		if dir, name := parentOf(p); dir == path {
			want = append(want, name)
		}
	}
	for size, point := range w.contents(path) {
		want = append(want, fmt.Sprint("size ", size, " from ", point))
	}
	items := w.list(path, "")
	for i, item := range items {
		if names = append(names, item.Name); i > 0 && names[i-1] >= names[i] {
			w.t.Fatalf("%q is listed as %q", path, names)
		}
		if found, err := New(w.x).Lookup(Join(path, item.Name)); err != nil || !cmp.Equal(found, item) {
			w.t.Fatalf("%q in %q is listed as %v and looked up as %v, %v", item.Name, path, item, found, err)
		}
		if rest := w.list(path, item.Name); len(rest) != len(items)-i-1 || len(rest) > 0 && rest[0].Name != items[i+1].Name {
			w.t.Fatalf("%q after %q is %v", path, item.Name, rest)
		}
		if item.Point == 0 {
			got = append(got, item.Name)
			continue
		}
		got = append(got, fmt.Sprint("size ", item.Entry.Size, " from ", item.Point))
		e, _, _ := w.x.Lookup(item.Entry.Dir, item.Entry.Name, item.Point)
		if e.State != item.Entry.State || !strings.Contains(item.Name, pointName(item.Point)) {
			w.t.Fatalf("%q in %q is not what point %d holds", item.Name, path, item.Point)
		}
	}
	w.same("history/"+path, slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got)))
}

// checkEvents replays a path's events, which must give what each point held there.
func (w *world) checkEvents(path string) {
	events, err := New(w.x).Events(path)
	if err != nil {
		w.t.Fatal(err)
	}
	describe := func(s index.State) string { return fmt.Sprint(s.Mode, s.UID, s.Size) }
	var state index.State
	for _, number := range w.numbers() {
		for ; len(events) > 0 && events[0].Point.Number == number; events = events[1:] {
			e := events[0]
			if e.Kind != Deleted && describe(w.kept[number][e.Path]) != describe(e.Entry.State) {
				w.t.Fatalf("history of %q: point %d does not hold %+v", path, number, e)
			}
			if e.Path == path && e.Kind != Deleted {
				state = e.Entry.State
				if item, err := New(w.x).Lookup(Join(path, e.Version)); state.IsFile() && (err != nil || item.Entry.Size != state.Size) {
					w.t.Fatalf("history of %q names the version %q: %v", path, e.Version, err)
				}
			} else if e.Path == path || e.Kind == Renamed && e.OldPath == path {
				state = index.State{}
			}
		}
		w.same(fmt.Sprintf("history of %q at %d", path, number), []string{describe(w.kept[number][path])}, []string{describe(state)})
	}
	if len(events) > 0 {
		w.t.Fatalf("history of %q is out of order", path)
	}
}

type visitor struct{ uid, gid uint32 }

func (v visitor) may(s index.State, bit uint32) bool {
	switch {
	case s.UID == v.uid:
		return s.Mode>>6&bit != 0
	case s.GID == v.gid:
		return s.Mode>>3&bit != 0
	}
	return s.Mode&bit != 0
}

func (v visitor) reaches(t tree, path string) bool {
	dir, _ := parentOf(path)
	return path == "" || v.may(t[dir], 1) && v.reaches(t, dir)
}

// checkAccess takes a visitor through the history tree, who must meet nothing
// that the points keep from them.
func (w *world) checkAccess(path string, v visitor) {
	folder, err := New(w.x).Lookup(path)
	if err != nil {
		w.t.Fatal(err)
	}
	lists, enters := v.may(folder.Entry.State, 4), v.may(folder.Entry.State, 1)
	for _, number := range w.holding(path) {
		if s := w.kept[number][path]; s.IsDir() && (lists && !v.may(s, 4) || enters && !v.may(s, 1)) {
			w.t.Fatalf("history/%s is more open to %v than point %d", path, v, number)
		}
	}
	for _, item := range w.list(path, "") {
		if item.Point == 0 && enters {
			w.checkAccess(Join(path, item.Name), v)
		} else if old, _ := w.kept[item.Point].pathOf(item.Entry.ID); item.Point != 0 && (lists || enters) && !v.reaches(w.kept[item.Point], old) {
			w.t.Fatalf("%v reaches history/%s/%s, but not %s", v, path, item.Name, old)
		}
	}
}

func (w *world) checkChanges(from, to uint64) {
	before, after := w.kept[from], w.kept[to]
	gone, come := maps.Clone(before), maps.Clone(after)
	if from == 0 {
		delete(come, "")
	}
	var want, got []string
	for pass, alike := range []func(old, path string) bool{
		func(old, path string) bool { return before[old].ID == after[path].ID },
		func(old, path string) bool { return old == path },
		func(old, path string) bool { return before.dirNameOf(old) == after.dirNameOf(path) },
	} {
		for old, a := range gone {
			for path, b := range come {
				if a.Type() != b.Type() || !alike(old, path) {
					continue
				}
				if pass == 0 && old != path && before.dirNameOf(old) != after.dirNameOf(path) {
					want = append(want, fmt.Sprint(path, " R ", old, a.Size != b.Size))
				} else if a.Size != b.Size || a.Mode != b.Mode || a.UID != b.UID || a.GID != b.GID || a.IsFile() && a.Mtime != b.Mtime {
					want = append(want, fmt.Sprint(path, " U ", a.Size != b.Size))
				}
				delete(gone, old)
				delete(come, path)
			}
		}
	}
	for path := range gone {
		want = append(want, path+" D false")
	}
	for path := range come {
		want = append(want, path+" N false")
	}
	changes, err := New(w.x).Changes(w.t.Context(), from, to)
	if err != nil {
		w.t.Fatal(err)
	}
	for _, c := range changes {
		got = append(got, fmt.Sprintf("%s %c %s%v", c.Path, c.Kind, c.OldPath, c.Edited))
	}
	w.same(fmt.Sprint("changes from ", from, " to ", to), slices.Sorted(slices.Values(want)), got)
}
