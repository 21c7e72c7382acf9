package catalog

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
)

// tree is one point, plainly: the state at each path. The root is the empty path.
type tree map[string]index.State

func parentOf(path string) (dir, name string) {
	i := strings.LastIndexByte(path, '/')
	return path[:max(i, 0)], path[i+1:]
}

func (t tree) paths() []string { return slices.Sorted(maps.Keys(t)) }

func (t tree) dirNameOf(path string) dirName {
	if path == "" {
		return dirName{}
	}
	dir, name := parentOf(path)
	return dirName{t[dir].ID, name}
}

func (t tree) pathOf(id uint64) (string, bool) {
	for path, s := range t {
		if s.ID == id {
			return path, true
		}
	}
	return "", false
}

// take removes a path and what is below it, and returns them by the rest of their paths.
func (t tree) take(path string) tree {
	taken := tree{}
	for p, s := range t {
		if within(p, path) {
			taken[p[len(path):]] = s
			delete(t, p)
		}
	}
	return taken
}

func (t tree) put(path string, taken tree) {
	t.take(path)
	for rest, s := range taken {
		t[path+rest] = s
	}
}

func within(path, dir string) bool { return path == dir || strings.HasPrefix(path, dir+"/") }

// world keeps a history twice: as plain trees, and in an index.
type world struct {
	t      testing.TB
	x      *index.Index
	now    tree
	kept   map[uint64]tree
	newest uint64
	lastID uint64
}

func newWorld(t testing.TB) *world {
	x, err := index.Create(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(x.Close)
	w := &world{t: t, x: x, now: tree{}, kept: map[uint64]tree{}}
	w.mkdir("")
	return w
}

func (w *world) create(path string, mode uint32) {
	w.lastID++
	w.now.put(path, tree{"": {ID: w.lastID, Mode: mode, Links: 1}})
}

func (w *world) mkdir(path string) { w.create(path, unix.S_IFDIR|0o755) }

func (w *world) change(path string, edit func(*index.State)) {
	s := w.now[path]
	edit(&s)
	w.now[path] = s
}

// write gives a file one of a few contents, which its size tells apart.
func (w *world) write(path string, size int64) {
	if s := w.now[path]; !s.IsFile() {
		w.create(path, unix.S_IFREG|0o644)
	}
	var content index.ContentBuilder
	content.AddHole(size)
	w.change(path, func(s *index.State) { s.Size, s.Content = size, content.Finish() })
}

func (w *world) move(from, to string) { w.now.put(to, w.now.take(from)) }

func (w *world) apply(c *index.Change) {
	w.t.Helper()
	c.Next = index.Counters{Point: w.newest + 1, File: w.lastID + 1}
	if err := w.x.Apply(c); err != nil {
		w.t.Fatal(err)
	}
}

func pointName(number uint64) string { return fmt.Sprintf("2009-07-%02d_000000", number) }

// backup records the present as a backup does.
func (w *world) backup() {
	w.t.Helper()
	old := w.kept[slices.Max(append(w.numbers(), 0))]
	w.newest++
	c := &index.Change{Points: []index.Point{{Number: w.newest, Name: pointName(w.newest), Source: "/source"}}}
	was, folderStay := map[dirName]index.State{}, map[uint64]dirName{}
	for path, s := range old {
		was[old.dirNameOf(path)], folderStay[s.ID] = s, old.dirNameOf(path)
	}
	for path, s := range w.now {
		p := w.now.dirNameOf(path)
		if was[p] != s {
			c.Entries = append(c.Entries, index.Entry{Dir: p.dir, Name: p.name, From: w.newest, State: s})
		}
		if before, ok := folderStay[s.ID]; ok && before != p {
			c.Places = append(c.Places, index.Place{ID: s.ID, Dir: before.dir, Name: before.name}, index.Place{ID: s.ID, Dir: p.dir, Name: p.name})
		}
		delete(was, p)
	}
	for p := range was {
		c.Entries = append(c.Entries, index.Entry{Dir: p.dir, Name: p.name, From: w.newest})
	}
	w.apply(c)
	w.kept[w.newest] = maps.Clone(w.now)
}

func (w *world) prune(number uint64) {
	w.apply(&index.Change{DropPoints: []uint64{number}})
	delete(w.kept, number)
}

func (w *world) numbers() []uint64 { return slices.Sorted(maps.Keys(w.kept)) }

func (w *world) list(path, after string) (items []Item) {
	w.t.Helper()
	err := New(w.x).List(path, after, func(item Item) bool {
		item.Entry = new(*item.Entry)
		items = append(items, item)
		return true
	})
	if err != nil {
		w.t.Fatalf("listing %q: %v", path, err)
	}
	return items
}

func pick[T string | uint32 | uint64](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// step does one random thing. Few names and contents make them meet often.
func (w *world) step(r *rand.Rand) {
	var folders []string
	for _, path := range w.now.paths() {
		if s := w.now[path]; s.IsDir() {
			folders = append(folders, path)
		}
	}
	fresh := Join(pick(r, folders...), pick(r, "a", "b", "c.txt", "d"))
	one, other := cmp.Or(pick(r, w.now.paths()...), fresh), cmp.Or(pick(r, w.now.paths()...), fresh)
	state, exists := w.now[one]
	_, otherExists := w.now[other]
	_, taken := w.now[fresh]
	switch op := r.IntN(16); {
	case op < 3 && (!taken || op == 0):
		w.write(fresh, r.Int64N(6))
	case op < 6 && (!taken || op == 3):
		w.mkdir(fresh)
	case !exists:
	case op < 8 && state.IsFile():
		w.write(one, r.Int64N(6))
	case op == 8:
		w.now.take(one)
	case op < 12 && !within(fresh, one) && !within(one, fresh):
		w.move(one, fresh)
		if op == 11 { // a rotation
			w.write(one, r.Int64N(6))
		}
	case op == 12 && otherExists && !within(one, other) && !within(other, one):
		a, b := w.now.take(one), w.now.take(other)
		w.now.put(one, b)
		w.now.put(other, a)
	case op == 13:
		w.change(one, func(s *index.State) { s.Mtime.Sec++ })
	case op > 13:
		w.change(one, func(s *index.State) {
			s.Mode = s.Type() | pick[uint32](r, 0o755, 0o700, 0o750, 0o705, 0o711, 0o055, 0o744)
			s.UID, s.GID = r.Uint32N(2), r.Uint32N(2)
		})
	}
}

func randomWorld(t testing.TB, seed uint64) *world {
	r := rand.New(rand.NewPCG(seed, 0))
	w := newWorld(t)
	for range 12 {
		for range r.IntN(9) {
			w.step(r)
		}
		if w.backup(); len(w.kept) > 2 && r.IntN(4) == 0 {
			w.prune(pick(r, w.numbers()...))
			w.now = maps.Clone(w.kept[slices.Max(w.numbers())])
		}
	}
	return w
}
