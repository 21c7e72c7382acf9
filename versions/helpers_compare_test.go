package versions

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// fileAt names one file of one point.
type fileAt struct{ point, path string }

type fileSet map[fileAt]bool

func (r *rig) contentOf(s *Store, e *Entry) (model.Content, error) {
	c := model.Content{Type: e.Mode & syscall.S_IFMT, Data: e.Target}
	if c.Type != syscall.S_IFREG {
		return c, nil
	}
	f, err := s.OpenFile(r.ctx, e)
	if err != nil {
		return c, err
	}
	data := make([]byte, e.Size+1)
	n, err := f.ReadAt(r.ctx, data, 0)
	if c.Data = string(data[:n]); errors.Is(err, io.EOF) {
		return c, nil
	}
	return c, cmp.Or(err, errors.New("the file is longer than its size"))
}

// entriesOf lists a whole point.
func (r *rig) entriesOf(s *Store, point uint64) map[string]Entry {
	r.t.Helper()
	root, err := s.Lookup(r.ctx, point, 0, "")
	r.must(err)
	entries := map[string]Entry{".": root}
	for dirs := []string{"."}; len(dirs) > 0; dirs = dirs[1:] {
		r.must(s.List(r.ctx, point, entries[dirs[0]].ID, "", func(e *Entry) bool {
			name := path.Join(dirs[0], e.Name)
			if entries[name] = *e; e.Mode&syscall.S_IFMT == syscall.S_IFDIR {
				dirs = append(dirs, name)
			}
			return true
		}))
	}
	return entries
}

// comparePoint fails the test for any wrong byte or attribute, and adds the files
// that are refused as damaged to lost.
func (r *rig) comparePoint(s *Store, number uint64, p modelPoint, lost fileSet) {
	r.t.Helper()
	entries := r.entriesOf(s, number)
	if got, want := slices.Sorted(maps.Keys(entries)), model.Paths(p.tree); !slices.Equal(got, want) {
		r.t.Fatalf("%s holds %q, want %q", p.name, got, want)
	}
	groups := map[uint64][]int{}
	for name, e := range entries {
		want := p.tree[name]
		content, err := r.contentOf(s, &e)
		if errors.Is(err, ErrDamaged) {
			lost[fileAt{p.name, name}], content = true, want.Content()
		} else if err != nil {
			r.t.Fatalf("%s %q: %v", p.name, name, err)
		}
		got := model.File{Mode: e.Mode, Data: content.Data, Mtime: e.Mtime.UnixNano(), Life: want.Life}
		got.Xattr = maps.Collect(e.Xattrs())[model.XattrName]
		if !got.IsDir() {
			got.Links = int(e.Links)
		}
		if got != want {
			r.t.Fatalf("%s %q is %v, want %v", p.name, name, got, want)
		}
		if e.LinkGroup != 0 || want.Links > 1 {
			groups[e.LinkGroup] = append(groups[e.LinkGroup], want.Links)
		}
	}
	for group, links := range groups {
		if group == 0 || slices.Min(links) != len(links) || slices.Max(links) != len(links) {
			r.t.Fatalf("%s: link group %d has files with %v names", p.name, group, links)
		}
	}
}

func (r *rig) pointNames(s *Store) (names []string) {
	r.t.Helper()
	points, err := s.Points(r.ctx)
	r.must(err)
	for _, p := range points {
		names = append(names, p.Name)
	}
	return names
}

func (r *rig) modelNames() (names []string) {
	for _, p := range r.points {
		names = append(names, p.name)
	}
	return names
}

// readAll compares every point with the model, and returns the files that are refused as damaged.
func (r *rig) readAll() fileSet {
	r.t.Helper()
	lost := fileSet{}
	r.with(func(s *Store) {
		r.t.Helper()
		if got, want := r.pointNames(s), r.modelNames(); !slices.Equal(got, want) {
			r.t.Fatalf("the store has the points %v, want %v", got, want)
		}
		points, err := s.Points(r.ctx)
		r.must(err)
		for i, p := range r.points {
			r.comparePoint(s, points[i].Number, p, lost)
		}
	})
	return lost
}

func (r *rig) checkWhole() {
	r.t.Helper()
	if lost := r.readAll(); len(lost) > 0 {
		r.t.Fatalf("these files cannot be read: %q", slices.Collect(maps.Keys(lost)))
	}
}

// checkSound holds a store to every promise: it equals the model, passes Verify and keeps its invariants.
func (r *rig) checkSound() {
	r.t.Helper()
	r.checkWhole()
	if result := r.verify(); result.Damaged() {
		r.t.Fatalf("verify finds %q and %v", result.Problems, result.Losses)
	}
	r.checkChains()
}

func (r *rig) withIndex(use func(*index.Index) error) {
	r.t.Helper()
	r.must(r.try(func(s *Store) error { return s.query(r.ctx, use) }))
}

// checkChains checks that the newest point is full, that no chain passes the cap,
// and that each chunk's recorded height covers what hangs on it.
func (r *rig) checkChains() {
	r.t.Helper()
	limit := cmp.Or(r.opts.chainCap, recode.DefaultCap)
	var forward bool // then the newest point is the deltas, and no heights are kept
	r.with(func(s *Store) { forward = s.OnlyTakesCopies() })
	r.withIndex(func(x *index.Index) error {
		chunks := map[uint64]index.Chunk{}
		r.must(x.EachChunk(func(c *index.Chunk) error {
			chunks[c.ID] = index.Chunk{Form: index.Form{Bases: slices.Clone(c.Bases)}, Height: c.Height, Damaged: c.Damaged}
			return nil
		}))
		heights := map[uint64]int{}
		var descend func(id uint64, height int)
		descend = func(id uint64, height int) {
			if c, ok := chunks[id]; !ok || height > limit || height > int(c.Height) && !forward {
				r.t.Fatalf("a chain of %d hangs on chunk %d (present: %t, height %d); the cap is %d", height, id, ok, c.Height, limit)
			}
			if known, seen := heights[id]; !seen || known < height {
				heights[id] = height
				for _, base := range chunks[id].Bases {
					descend(base, height+1)
				}
			}
		}
		for id := range chunks {
			descend(id, 0)
		}
		return x.EachNewest(func(e *index.Entry) error {
			for id := range e.Content.Chunks() {
				if c := chunks[id]; c.IsDelta() && !c.Damaged && !forward {
					r.t.Fatalf("%q of the newest point needs the delta %d", e.Name, id)
				}
			}
			return nil
		})
	})
}

// checkRebuiltIndex throws every index away, and expects the same from the log.
func (r *rig) checkRebuiltIndex() {
	r.t.Helper()
	dump := func() (all []byte) {
		r.withIndex(func(x *index.Index) error {
			return x.Snapshot(func(c *index.Change) error { all = c.Encode(all); return nil })
		})
		return all
	}
	published := dump()
	r.loseIndex()
	if !bytes.Equal(published, dump()) {
		r.t.Fatal("the index that the log gives differs from the published one")
	}
}

func (r *rig) loseIndex() {
	r.opts.CacheDir = memoryDir(r.t)
	if r.disk == nil && IsLocal(r.location) {
		r.must(os.RemoveAll(filepath.Join(r.location, repo.IndexName)))
	}
}
