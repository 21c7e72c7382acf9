package versions

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
)

// purged returns the points without a path and what lies under it.
func purged(points []modelPoint, gone string) []modelPoint {
	points = slices.Clone(points)
	for i, p := range points {
		// The names of one file are equal in every field. A name that was saved anew keeps only its Life.
		tree, lost := maps.Clone(p.tree), map[model.File]int{}
		maps.DeleteFunc(tree, func(name string, f model.File) bool {
			goes := name == gone || strings.HasPrefix(name, gone+"/")
			if goes {
				lost[f]++
			}
			return goes
		})
		for name, f := range tree {
			if f.Links > 1 {
				f.Links -= lost[f]
				tree[name] = f
			}
		}
		points[i].tree = tree
	}
	return points
}

// literalPattern returns the pattern that matches one path.
func literalPattern(name string) string {
	pattern := []byte("/")
	for _, c := range []byte(name) {
		if c != '/' {
			pattern = append(pattern, '\\')
		}
		pattern = append(pattern, c)
	}
	return string(pattern)
}

func (r *rig) tryPurge(patterns ...string) error {
	return r.try(func(s *Store) error { _, err := s.Purge(r.ctx, patterns, nil); return err })
}

// somePath returns a path that some point holds, and "" if there is none.
func (r *rig) somePath(rng *rand.Rand) string {
	paths := slices.DeleteFunc(model.Paths(r.points[rng.IntN(len(r.points))].tree), func(name string) bool { return name == "." })
	if len(paths) == 0 {
		return ""
	}
	return paths[rng.IntN(len(paths))]
}

// purgeSome removes a file or a folder from every point. It stays in the source.
func (r *rig) purgeSome(rng *rand.Rand) string {
	name := r.somePath(rng)
	if name == "" {
		return "no purge"
	}
	r.must(r.tryPurge(literalPattern(name)))
	// What comes back in the next point is a new file to the store.
	r.points, r.source.Shape.Tangled = purged(r.points, name), true
	r.checkNothingSpare()
	r.checkCounts()
	return "purge " + name
}

func purgeTrial(r *rig) trial {
	r.create()
	r.grow(4)
	// The file with most bytes has deltas, and shares its frames or its pack.
	tree := r.points[1].tree
	name := slices.MaxFunc(model.Paths(tree), func(a, b string) int { return len(tree[a].Data) - len(tree[b].Data) })
	after := purged(r.points, name)
	return trial{
		after: after, long: true,
		done: func(r *rig) (done bool) {
			r.with(func(s *Store) {
				plan, err := s.PlanPurge(r.ctx, []string{literalPattern(name)})
				r.must(err)
				done = len(plan.Matches) == 0
			})
			return done
		},
		run: func(r *rig) error {
			err := r.tryPurge(literalPattern(name))
			if err == nil {
				r.points = slices.Clone(after)
			}
			return err
		},
		check: (*rig).checkNothingSpare,
	}
}

// checkCounts compares what the points and the folders count with what they hold.
func (r *rig) checkCounts() {
	r.with(func(s *Store) {
		points, err := s.Points(r.ctx)
		r.must(err)
		for i, p := range points {
			var files, size int64
			subfolders := map[string]uint32{}
			for name, f := range r.points[i].tree {
				if f.IsRegular() {
					size += int64(len(f.Data))
				}
				if !f.IsDir() {
					files++
				} else if name != "." {
					subfolders[path.Dir(name)]++
				}
			}
			if p.Files != files || p.Bytes != size || !p.Time.Equal(r.points[i].at) {
				r.t.Fatalf("%+v should have %d files and %d bytes, and the time %v", p, files, size, r.points[i].at)
			}
			for name, e := range r.entriesOf(s, p.Number) {
				if r.points[i].tree[name].IsDir() && e.Links != 2+subfolders[name] {
					r.t.Fatalf("%s %q has %d links and %d subfolders", p.Name, name, e.Links, subfolders[name])
				}
			}
		}
	})
}

// eachDecoded calls visit with the data of every frame of every pack and log entry,
// known to the log or not, and with every other file of the store as it is.
func (r *rig) eachDecoded(s *Store, visit func(name string, offset uint32, data []byte)) {
	for _, dir := range []string{"", journal.Dir, pack.Dir, "parity", "index"} {
		files, err := s.repo.Backend.List(r.ctx, dir)
		r.must(err)
		for _, f := range files {
			name := path.Join(dir, f.Name)
			data, err := s.repo.Backend.Get(r.ctx, name, storage.MaxFile)
			switch {
			case dir == pack.Dir:
				r.must(err)
				file, frames, err := pack.Parse(s.repo.Keys, data)
				r.must(err)
				for _, frame := range frames {
					decoded, err := file.Decode(frame.Offset, frame.Len)
					r.must(err)
					visit(name, frame.Offset, decoded)
				}
			case dir == journal.Dir:
				r.must(err)
				entry, err := journal.Parse(data)
				r.must(err)
				r.must(entry.Replay(s.repo.Keys, func(c *index.Change) error { visit(name, 0, c.Encode(nil)); return nil }))
			case err == nil: // The listing of the top has folders too.
				visit(name, 0, data)
			}
		}
	}
}

// checkNothingSpare expects each decoded byte of each pack to belong to a chunk that
// some point holds, and a log that begins with the state after the purge.
func (r *rig) checkNothingSpare() {
	r.t.Helper()
	type frame struct {
		pack   string
		offset uint32
	}
	live, packs := map[frame]int{}, map[string]bool{}
	r.withIndex(func(x *index.Index) error {
		held := map[uint64]bool{}
		r.must(x.EachVersions(func(versions []index.Entry) bool {
			for _, e := range versions {
				for id := range e.Content.Chunks() {
					held[id] = true
				}
			}
			return true
		}))
		return x.EachChunk(func(c *index.Chunk) error {
			p, _, err := x.Pack(c.Pack)
			if !held[c.ID] {
				r.t.Fatalf("no point holds chunk %d", c.ID)
			}
			live[frame{pack.Path(p.Name), c.Frame}] += int(c.Len)
			packs[hex.EncodeToString(p.Name[:])] = true
			return err
		})
	})
	r.with(func(s *Store) {
		log, err := journal.List(r.ctx, s.repo.Backend)
		if r.must(err); !log.Entries[0].Full || slices.ContainsFunc(log.Entries[1:], func(e journal.Listed) bool { return e.Full }) {
			r.t.Fatalf("the log holds %v", log.Entries)
		}
		r.eachDecoded(s, func(name string, offset uint32, data []byte) {
			if dir := path.Dir(name); dir == pack.Dir && live[frame{name, offset}] != len(data) || dir == "parity" && !packs[path.Base(name)] {
				r.t.Fatalf("%s has %d bytes at %d, of which chunks need %d", name, len(data), offset, live[frame{name, offset}])
			}
		})
	})
}

// traces returns the files, of the store and of the cache, that hold any of some texts.
func (r *rig) traces(folder string, texts ...[]byte) (found []string) {
	look := func(name string, _ uint32, data []byte) {
		if slices.ContainsFunc(texts, func(text []byte) bool { return bytes.Contains(data, text) }) {
			found = append(found, name)
		}
	}
	for _, dir := range []string{r.opts.CacheDir, folder} {
		r.must(filepath.WalkDir(dir, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			data, err := os.ReadFile(name)
			look(name, 0, data)
			// An index may be compressed, so its records are read as well.
			if x, failed := index.Open(name); failed == nil {
				defer x.Close()
				r.must(errors.Join(x.Load(), x.Snapshot(func(c *index.Change) error { look(name, 0, c.Encode(nil)); return nil })))
			}
			return err
		}))
	}
	r.with(func(s *Store) { r.eachDecoded(s, look) })
	return found
}

func TestPurgeLeavesNoTraceInAnyFrameOrCache(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		for _, host := range []string{"", "centre"} {
			r := newRig(t, 1, model.Shape{})
			folder := r.location
			if r.encrypt = encrypt; host != "" {
				r.moveBehind(host)
			}
			r.create()
			// A draft turns into the secret file and then into a clean one, so that the
			// secret is the base of one kept version, and a delta on another.
			text, secrets := noise(1, 400_000), [][]byte{[]byte("hush-hush")}
			var states []map[string][]byte
			for day := range byte(6) {
				files := map[string][]byte{"small": noise(day/2, 300)}
				switch secret := noise(100+day, 64); day {
				case 0:
					files["draft"] = text
				case 5:
					files["clean"] = slices.Concat(text[:1000], []byte("public"), text[1000:])
				default:
					files["hush-hush.txt"] = slices.Concat(text[:1000], secret, text[1000:])
					files["hush-hush/key"] = secret
					secrets = append(secrets, secret)
				}
				r.backupFiles(files)
				states = append(states, files)
			}
			// Dead frames of a pruned point, a pack of an interrupted run, an index of an
			// earlier state and a cache under another name all hold it too.
			r.must(r.tryPrune(r.points[2].name))
			states = slices.Delete(states, 2, 3)
			r.with(func(s *Store) {
				r.must(s.SetCheckpoint(r.ctx, "kept", 2))
				// A short secret could be guessed from its chunk's hash.
				for _, secret := range secrets[1:] {
					hash := s.repo.Keys.Hash(secret)
					secrets = append(secrets, hash[:])
				}
				r.leavePack(storage.NewFolder(folder), s, secrets[1])
				status, err := s.Status(r.ctx)
				r.must(err)
				earlier := *r
				earlier.location, earlier.opts.AsOf = "elsewhere:"+folder, status.LogEntry-1
				earlier.with(func(s *Store) { earlier.pointNames(s) })
			})
			if found := r.traces(folder, secrets...); len(found) < 6 {
				t.Fatalf("before the purge, only %q hold it", found)
			}
			r.with(func(s *Store) {
				plan, err := s.PlanPurge(r.ctx, []string{"hush-hush*"})
				r.must(err)
				var got []string
				for _, m := range plan.Matches {
					got = append(got, fmt.Sprint(m.Path, " ", m.Versions, " ", m.Shared > 0))
				}
				if want := "[hush-hush 3 false hush-hush.txt 3 true] [{clean hush-hush.txt other_name} {draft hush-hush.txt other_name}]"; fmt.Sprint(got, plan.Relatives) != want {
					t.Errorf("the plan is %v %v, want %s", got, plan.Relatives, want)
				}
			})
			r.must(r.tryPurge("hush-hush*"))
			if found := r.traces(folder, secrets...); len(found) > 0 {
				t.Errorf("at %q, these still hold it: %q", host, found)
			}
			r.checkNothingSpare()
			r.checkChains()
			r.with(func(s *Store) {
				points, err := s.Points(r.ctx)
				r.must(err)
				for i, files := range states {
					maps.DeleteFunc(files, func(name string, _ []byte) bool { return strings.HasPrefix(name, "hush") })
					entries := r.entriesOf(s, points[i].Number)
					for name, data := range files {
						if got, err := r.contentOf(s, new(entries[name])); err != nil || got.Data != string(data) || len(entries) != len(files)+1 {
							t.Errorf("%s has %d entries, and %s is wrong: %v", points[i].Name, len(entries), name, err)
						}
					}
				}
				if k, err := s.Resolve(r.ctx, "kept", r.clock); err != nil || k.Name != r.points[1].name {
					t.Errorf("the checkpoint names %s, %v", k.Name, err)
				}
			})
		}
	})
}

func TestPurgeInABucketTakesEvenARecentLeftover(t *testing.T) {
	r := newRig(t, 1, model.Shape{})
	r.location = s3test.Store(t)
	r.grow(2)
	r.with(func(s *Store) { r.leavePack(s.repo.Backend, s, noise(1, 64)) })
	r.purgeSome(rand.New(rand.NewPCG(1, 1)))
	r.checkSound()
}

// leavePack stores a pack that no log entry knows, as an interrupted backup does.
func (r *rig) leavePack(backend storage.Backend, s *Store, data []byte) {
	writer := pack.NewWriter(r.ctx, backend, s.repo.Keys, func() uint64 { return 1 })
	r.must(writer.Add(index.Chunk{ID: 1}, data))
	_, err := writer.Close()
	r.must(err)
}

func TestPurgeRefusesWhatItCouldNotFinish(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		base := newRig(t, 1, model.Shape{})
		base.encrypt = encrypt
		base.create()
		base.grow(3)
		for _, patterns := range [][]string{nil, {"#draft#"}, {" "}, {"/"}, {"[a"}} {
			if err := base.tryPurge(patterns...); !errors.Is(err, ErrBadArgument) {
				t.Errorf("%q gives %v", patterns, err)
			}
		}
		r := base.fork(t)
		r.moveBehind("append-only")
		if err := r.tryPurge("*"); !errors.Is(err, storage.ErrAppendOnly) {
			t.Errorf("an append-only centre gives %v", err)
		}
		r.checkSound()

		r = base.fork(t)
		name := filepath.Join(r.location, r.newestFrame())
		whole, err := os.ReadFile(name)
		r.must(errors.Join(err, os.Remove(name)))
		if err := r.tryPurge("*"); !errors.Is(err, ErrDamaged) {
			t.Errorf("a damaged store gives %v", err)
		}
		r.must(os.WriteFile(name, whole, 0o600))
		r.verify()
		r.checkSound()
	})
}
