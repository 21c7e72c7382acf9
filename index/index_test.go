package index

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newDraftFor(t testing.TB) *Index {
	x, err := Create(t.TempDir())
	must(t, err)
	t.Cleanup(x.Close)
	return x
}

// replay applies a change the way the log does: from its encoding.
func replay(t testing.TB, x *Index, c *Change) {
	t.Helper()
	decoded, err := DecodeChange(c.Encode(nil))
	must(t, err)
	must(t, x.Apply(decoded))
}

func pointChange(number uint64) *Change {
	return &Change{
		Next:   Counters{Point: number + 1, File: 1 << 20},
		Points: []Point{{Number: number, Name: fmt.Sprintf("2009-07-21_%06d", number)}},
	}
}

func fileState(id uint64, sec int64) State {
	return State{ID: id, Mode: unix.S_IFREG | 0o644, Links: 1, Mtime: Time{Sec: sec}}
}

func listing(t testing.TB, x *Index, point uint64, after string) map[string]State {
	got := map[string]State{}
	must(t, x.List(RootID, point, after, func(e *Entry) bool {
		if e.Name <= after {
			t.Fatalf("%q follows %q", e.Name, after)
		}
		got[e.Name], after = e.State, e.Name
		return true
	}))
	return got
}

// checkAgainst compares every query with a map of names for each point.
func checkAgainst(t *testing.T, x *Index, model map[uint64]map[string]State, names []string) {
	t.Helper()
	numbers := slices.Sorted(maps.Keys(model))
	for i, number := range numbers {
		want := model[number]
		if diff := cmp.Diff(want, listing(t, x, number, "")); diff != "" {
			t.Fatalf("point %d: %s", number, diff)
		}
		later := maps.Clone(want)
		maps.DeleteFunc(later, func(name string, _ State) bool { return name <= "b" })
		if !maps.Equal(later, listing(t, x, number, "b")) {
			t.Fatalf("point %d: a resumed listing differs", number)
		}
		for _, name := range names {
			e, _, err := x.Lookup(RootID, name, number)
			if must(t, err); e.State != want[name] {
				t.Fatalf("point %d: %q is %v, want %v", number, name, e.State, want[name])
			}
		}
		from := numbers[i/2]
		patched := maps.Clone(model[from])
		must(t, x.Diff(from, number, func(before, after *Entry) error {
			if before != nil {
				delete(patched, before.Name)
			}
			if after != nil {
				patched[after.Name] = after.State
			}
			return nil
		}))
		if !maps.Equal(patched, want) {
			t.Fatalf("the difference from %d does not lead to %d", from, number)
		}
	}
}

func TestQueriesAgreeWithAModel(t *testing.T) {
	names := []string{"a", "a\x01", "ab", "b", "b.c", "c", "\xfe", "\xff"}
	for seed := range uint64(12) {
		rng := rand.New(rand.NewPCG(seed, 0))
		x, model := newDraftFor(t), map[uint64]map[string]State{}
		for number := uint64(1); number <= 70; number++ {
			now := map[string]State{}
			if points := x.Points(); len(points) > 0 {
				now = maps.Clone(model[points[len(points)-1].Number])
			}
			c := pointChange(number)
			for _, name := range names {
				_, present := now[name]
				switch rng.IntN(8) {
				case 0:
					now[name] = fileState(2+rng.Uint64N(100), int64(number))
				case 1:
					if delete(now, name); !present {
						continue
					}
				default:
					continue
				}
				c.Entries = append(c.Entries, Entry{Dir: RootID, Name: name, From: number, State: now[name]})
			}
			replay(t, x, c)
			if model[number] = now; len(model) > 2 && rng.IntN(4) == 0 {
				drop := x.Points()[len(model)-1-rng.IntN(len(model))*rng.IntN(2)].Number
				replay(t, x, &Change{DropPoints: []uint64{drop}})
				delete(model, drop)
			}
		}
		checkAgainst(t, x, model, names)
		copied := newDraftFor(t)
		must(t, x.Snapshot(func(c *Change) error { replay(t, copied, c); return nil }))
		checkAgainst(t, copied, model, names)
	}
}

func TestForkLiesOnThePathOfEveryPointInItsSpan(t *testing.T) {
	for first := uint64(1); first < 70; first++ {
		for last := first; last < 70; last++ {
			node := fork(first, last)
			if reach := node & -node; node < first || node > last || first+reach <= node || last >= node+reach {
				t.Fatalf("fork(%d, %d) = %d", first, last, node)
			}
		}
	}
}

func TestThePrunedPointsNameStaysTaken(t *testing.T) {
	x, copied := newDraftFor(t), newDraftFor(t)
	replay(t, x, pointChange(1))
	replay(t, x, pointChange(2))
	replay(t, x, &Change{DropPoints: []uint64{2}})
	must(t, x.Snapshot(func(c *Change) error { replay(t, copied, c); return nil }))
	for name, want := range map[string]bool{"2009-07-21_000001": true, "2009-07-21_000002": true, "2009-07-21_000003": false} {
		if got, err := copied.NameTaken(name); got != want || err != nil {
			t.Errorf("NameTaken(%s) = %v, %v", name, got, err)
		}
	}
}

// sampleChange uses every kind of record, and applies to an empty index.
func sampleChange() *Change {
	var content ContentBuilder
	content.AddChunk(1)
	content.AddHole(1 << 40)
	content.AddChunk(2)
	file := fileState(2, -1)
	file.Size, file.Content, file.Xattrs = 1<<40+30, content.Finish(), Xattrs("").With("user.a", "\x00b")
	file.UID, file.Links, file.Group = 1000, 2, 2
	c := pointChange(1)
	c.Points[0].Users = []Owner{{ID: 1000, Name: "u"}}
	c.Points = append(c.Points, pointChange(2).Points...)
	c.Next = Counters{Point: 3, File: 9, Chunk: 40, Pack: 3}
	c.Packs = []Pack{{ID: 1, Name: [16]byte{1}, Size: 99, Data: 50}, {ID: 2, Retired: true}}
	c.Chunks = []Chunk{
		{ID: 1, Hash: Hash{1}, Size: 10, Form: Form{Pack: 1, Frame: 24, FrameLen: 50, FrameSize: 40, Len: 10}},
		{ID: 2, Hash: Hash{2}, Size: 20, Form: Form{Pack: 1, Frame: 24, FrameLen: 50, FrameSize: 40, Offset: 10, Len: 5, Bases: []uint64{1}}},
		{ID: 39, Hash: Hash{3}, Size: 7, Form: Form{Pack: 1, Frame: 24, FrameLen: 50, FrameSize: 40, Offset: 33, Len: 7}, Height: 3, Damaged: true},
	}
	c.Heights, c.Damaged = []Height{{Chunk: 1, Height: 1}}, []uint64{2}
	c.Entries = []Entry{
		{From: 1, State: State{ID: RootID, Mode: unix.S_IFDIR | 0o755, Links: 2}},
		{Dir: RootID, Name: "f\xff", From: 1, State: file, Hint: Hint{Inode: 7, Ctime: Time{Sec: 1 << 40, Nsec: 5}}},
		{Dir: RootID, Name: "l", From: 1, State: State{ID: 3, Mode: unix.S_IFLNK | 0o777, Links: 1, Size: 1, Target: "x"}},
		{Dir: RootID, Name: "l", From: 2},
		{Dir: RootID, Name: "n", From: 1, State: State{ID: 4, Mode: unix.S_IFCHR, Links: 1, Device: 259}},
	}
	c.Places, c.Checkpoints = []Place{{ID: 2, Dir: RootID, Name: "f\xff"}}, []Checkpoint{{Name: "k", Point: 1}}
	c.DropPoints, c.DropChunks, c.DropPacks = []uint64{2}, []uint64{39}, []uint64{2}
	c.Settled, c.Verified, c.Pruned = 1, Verification{Time: Time{Sec: 5}, Quick: true, Problems: 2}, []string{"2009-07-20_000000_2"}
	return c
}

func TestAChangeSurvivesItsEncoding(t *testing.T) {
	want := sampleChange()
	got, err := DecodeChange(want.Encode(nil))
	must(t, err)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatal(diff)
	}
	if _, err := DecodeChange(append(want.Encode(nil), 99, 1)); !errors.Is(err, ErrUnknownRecord) {
		t.Errorf("an unknown kind of record gives %v", err)
	}
}

func TestAChangeThatDoesNotFitIsRefusedWhole(t *testing.T) {
	for name, spoil := range map[string]func(*Change){
		"a name with a slash":        func(c *Change) { c.Entries[1].Name = "a/b" },
		"the name ..":                func(c *Change) { c.Entries[1].Name = ".." },
		"an entry of no point":       func(c *Change) { c.Entries[1].From = 3 },
		"the end of an absent name":  func(c *Change) { c.Entries[3].Name = "m" },
		"a second root":              func(c *Change) { c.Entries[1].ID = RootID },
		"a chunk in a retired pack":  func(c *Change) { c.Chunks[0].Pack = 2 },
		"a chunk added twice":        func(c *Change) { c.Chunks[2].ID = 2 },
		"a number past its counter":  func(c *Change) { c.Next.Chunk = 39 },
		"points out of order":        func(c *Change) { c.Points[1].Number = 1 },
		"a point named like a path":  func(c *Change) { c.Points[0].Name = "2009-07-21_000001/.." },
		"dropping a checkpoint":      func(c *Change) { c.DropPoints = []uint64{1} },
		"dropping a pack that is in": func(c *Change) { c.DropPacks = []uint64{1} },
	} {
		x, c := newDraftFor(t), sampleChange()
		spoil(c)
		decoded, err := DecodeChange(c.Encode(nil))
		if err == nil {
			err = x.Apply(decoded)
		}
		if !errors.Is(err, ErrCorrupt) || len(x.Points()) != 0 {
			t.Errorf("%s: got %v and %d points", name, err, len(x.Points()))
		}
	}
}

func TestALookupSeesEachChange(t *testing.T) {
	x := newDraftFor(t)
	expect := func(height uint8, size int64) {
		t.Helper()
		c, hasChunk, err := x.Chunk(1)
		must(t, err)
		p, hasPack, err := x.Pack(1)
		must(t, err)
		if c.Height != height || p.Size != size || hasChunk != (size > 0) || hasPack != (size > 0) {
			t.Fatalf("found %+v (%t) and %+v (%t)", c, hasChunk, p, hasPack)
		}
	}
	expect(0, 0)
	replay(t, x, sampleChange())
	expect(1, 99)
	replay(t, x, &Change{Heights: []Height{{Chunk: 1, Height: 2}}, Packs: []Pack{{ID: 1, Name: [16]byte{1}, Size: 100, Data: 50}}})
	expect(2, 100)
}

func sampleDraft(t testing.TB) *Index {
	x := newDraftFor(t)
	replay(t, x, sampleChange())
	return x
}

func publishedSample(t testing.TB) string {
	x := sampleDraft(t)
	path := filepath.Join(t.TempDir(), "index.db")
	published, err := x.Publish(path, Position{Seq: 7}, 0)
	must(t, err)
	published.Close()
	return path
}

func load(path string) (*Index, error) {
	x, err := Open(path)
	if err != nil {
		return nil, err
	}
	if err := x.Load(); err != nil {
		x.Close()
		return nil, err
	}
	return x, nil
}

func TestADamagedFileDoesNotLoad(t *testing.T) {
	path := publishedSample(t)
	x, err := load(path)
	must(t, err)
	if e, _, err := x.Lookup(RootID, "l", 1); e.Target != "x" || err != nil || x.Position().Seq != 7 {
		t.Fatalf("got %v, %v at %v", e, err, x.Position())
	}
	x.Close()
	whole, err := os.ReadFile(path)
	must(t, err)
	for at := len(whole) - 1; at >= 0; at -= 1 + (len(whole)-at)/20 {
		flipped := slices.Clone(whole)
		flipped[at] ^= 4
		for _, file := range [][]byte{flipped, whole[:at]} {
			must(t, os.WriteFile(path, file, 0o600))
			if _, err := load(path); !errors.Is(err, ErrCorrupt) {
				t.Fatalf("damage at %d of %d bytes gives %v", at, len(file), err)
			}
		}
	}
}
