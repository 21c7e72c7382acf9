package versions

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/model"
)

// backupFiles makes a point that holds just these files, outside the rig's model.
func (r *rig) backupFiles(files map[string][]byte) {
	r.t.Helper()
	r.must(os.RemoveAll(r.source.Dir))
	for name, data := range files {
		path := filepath.Join(r.source.Dir, name)
		r.must(errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, data, 0o644)))
	}
	_, err := r.tryBackup(r.nextPoint(nil, 24*time.Hour))
	r.must(err)
}

// growCostly makes eight points: of a file that stays, one that is edited here and
// there, one that is new each time, and one that only the third and fourth hold.
func (r *rig) growCostly() {
	edited, rng := noise(1, 1500_000), rand.New(rand.NewPCG(1, 1))
	for day := range byte(8) {
		for edit := range byte(20) {
			copy(edited[rng.IntN(len(edited)):], noise(50+day*20+edit, 2000))
		}
		files := map[string][]byte{"photos/steady": noise(2, 2000_000), "work/edited": edited, "work/log": noise(10+day, 50_000)}
		if day == 2 || day == 3 {
			files["old/deep/video"] = noise(3, 900_000)
		}
		r.backupFiles(files)
	}
}

func (r *rig) prune(opts PruneOptions) (result PruneResult, err error) {
	err = r.try(func(s *Store) error { result, err = s.Prune(r.ctx, opts); return err })
	return result, err
}

func (r *rig) space() (space Space) {
	r.must(r.try(func(s *Store) (err error) { space, err = s.Space(r.ctx, 10); return err }))
	return space
}

func TestEstimateFollowsWhatPruneDoes(t *testing.T) {
	t.Parallel()
	base := newRig(t, 1, model.Shape{})
	base.growCostly()
	// Removing the second point frees less than prune thinks worth a repack.
	base.checkEstimates([]int{0}, []int{1}, []int{2}, []int{7}, []int{2, 3}, []int{0, 1, 2, 3, 4}, []int{1, 2, 3, 4, 5, 6}, []int{5, 6, 7})
}

func TestEstimateCountsChunksThatTheCapKeptFull(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.opts.chainCap = 4
	r.growCostly()
	r.checkEstimates([]int{0, 1, 2}, []int{0, 1, 2, 3, 4}, []int{2, 3, 4, 5})
}

// checkEstimates prunes the points at each set of positions from a copy of the store.
func (r *rig) checkEstimates(sets ...[]int) {
	t, space := r.t, r.space()
	for _, positions := range sets {
		r, opts := r.fork(t), PruneOptions{DryRun: true}
		for _, i := range positions {
			opts.Points = append(opts.Points, r.points[i].name)
		}
		promised, err := r.prune(opts)
		r.must(err)
		opts.DryRun = false
		done, err := r.prune(opts)
		r.must(err)
		if miss := max(promised.Freed-done.Freed, done.Freed-promised.Freed); miss > max(done.Freed/10, 45_000) {
			t.Errorf("removing the points %v was to free %d bytes, and freed %d", positions, promised.Freed, done.Freed)
		}
		if alone := space.Points[positions[0]].Freed; len(positions) == 1 && alone != promised.Freed {
			t.Errorf("for point %d, Space says %d bytes and a dry run %d", positions[0], alone, promised.Freed)
		}
	}
}

func TestSpaceNamesWhatCostsMost(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.growCostly()
	space := r.space()
	var got []string
	for _, p := range slices.Concat(space.Folders, space.Files) {
		got = append(got, fmt.Sprintf("%s %.1f+%.1f %t %t", p.Path, float64(p.Newest)/1e6, float64(p.Past)/1e6, p.Deleted, p.Changing))
	}
	if want := []string{
		"work 1.6+0.6 false true", "photos 2.0+0.0 false false", "old/deep 0.0+0.9 true false",
		"photos/steady 2.0+0.0 false false", "work/edited 1.5+0.3 false true", "old/deep/video 0.0+0.9 true false", "work/log 0.1+0.4 false true",
	}; !slices.Equal(got, want) {
		t.Errorf("the costliest are %q, want %q", got, want)
	}
	if sum := space.Newest + space.Past + space.Unneeded + space.Parity + space.Metadata; sum != space.Total || sum != r.storedBytes() {
		t.Errorf("the parts of %+v make %d bytes, and the store has %d", space, sum, r.storedBytes())
	}
	for i, want := range []int64{3550_000, 90_000, 990_000, 90_000, 90_000, 90_000, 90_000, 90_000} {
		if got := space.Points[i].Added; got < want*9/10 || got > want*5/4 {
			t.Errorf("point %d added %d bytes, want about %d", i, got, want)
		}
	}
	if want := int64(90_000 + 900_000/7); space.GrowthSpan != 7*24*time.Hour || space.Growth < want || space.Growth > want*11/10 || space.Free <= 0 {
		t.Errorf("it grows by %d a day over %v with %d free, want about %d", space.Growth, space.GrowthSpan, space.Free, want)
	}
}

func TestMaxSizeRemovesTheOldestUntilTheStoreFits(t *testing.T) {
	t.Parallel()
	base := newRig(t, 1, model.Shape{})
	base.growCostly()
	names := base.modelNames()
	base.with(func(s *Store) { base.must(s.SetCheckpoint(base.ctx, "kept", 2)) })
	size := base.storedBytes()
	for _, host := range []string{"", "centre"} {
		for _, c := range []struct {
			opts PruneOptions
			kept []int // nil if the store cannot fit
		}{
			{PruneOptions{MaxSize: size}, []int{0, 1, 2, 3, 4, 5, 6, 7}},
			{PruneOptions{MaxSize: size - 800_000}, []int{1, 4, 5, 6, 7}},
			{PruneOptions{MaxSize: size - 800_000, Policy: Policy{Last: 2}, Spare: []string{names[0], "none"}}, []int{0, 1, 4, 5, 6, 7}},
			{PruneOptions{MaxSize: size - 800_000, Policy: Policy{Last: 5}}, nil},
			{PruneOptions{MaxSize: 1000_000}, nil},
			{PruneOptions{Policy: Policy{Hourly: 2}, Spare: names[3:4]}, []int{1, 3, 6, 7}},
		} {
			r := base.fork(t)
			if host != "" {
				r.moveBehind(host)
			}
			result, err := r.prune(c.opts)
			want := names
			if c.kept != nil {
				want = nil
				for _, i := range c.kept {
					want = append(want, names[i])
				}
				result.Verdicts = slices.DeleteFunc(result.Verdicts, func(v Verdict) bool { return len(v.Reasons) == 0 })
				if err != nil || len(result.Verdicts) != len(want) || c.opts.MaxSize > 0 && r.storedBytes() > c.opts.MaxSize {
					t.Errorf("%+v leaves %d bytes and %v, %v", c.opts, r.storedBytes(), result.Verdicts, err)
				}
			} else if !errors.Is(err, errCannotFit) {
				t.Errorf("%+v gives %v", c.opts, err)
			}
			r.with(func(s *Store) {
				if got := r.pointNames(s); !slices.Equal(got, want) {
					t.Errorf("at %q, %+v keeps %v, want %v", host, c.opts, got, want)
				}
			})
		}
	}
}

func TestMaxSizeRemovesNothingWhileAPackIsLost(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.growCostly()
	r.must(r.files().Delete(r.ctx, "packs/"+r.namesIn("packs")[0]))
	if _, err := r.prune(PruneOptions{MaxSize: r.storedBytes() - 300_000}); !errors.Is(err, ErrDamaged) {
		t.Errorf("the prune gives %v", err)
	}
	r.with(func(s *Store) {
		if got := r.pointNames(s); !slices.Equal(got, r.modelNames()) {
			t.Errorf("it has left %v", got)
		}
	})
}
