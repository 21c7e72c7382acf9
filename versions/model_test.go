package versions

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
)

func TestRandomHistoriesEqualTheModel(t *testing.T) {
	t.Parallel()
	eachSeed(t, soakSize(t, "YESTERFS_HISTORIES", 60), func(t *testing.T, seed uint64) {
		t.Parallel()
		newModelRig(t, seed).runHistory(seed)
	})
}

func TestRandomHistoriesOnS3EqualTheModel(t *testing.T) {
	eachSeed(t, soakSize(t, "YESTERFS_S3_HISTORIES", 6), func(t *testing.T, seed uint64) {
		r := newModelRig(t, seed)
		r.location = s3test.Store(t)
		r.runHistory(seed)
	})
}

// newModelRig picks a kind of history and of store. The caller may set another
// location, and more options, before runHistory.
func newModelRig(t *testing.T, seed uint64) *rig {
	rng := rand.New(rand.NewPCG(seed, 2))
	r := newRig(t, seed, model.Shape{Tangled: rng.IntN(2) == 0, Large: []int{0, 0, 0, 0, 1, 2}[rng.IntN(6)]})
	r.encrypt = seed%3 == 0
	r.opts.chainCap = []int{1, 2, 3, 5, 0}[rng.IntN(5)]
	r.opts.CacheSize = []int64{1, 64 << 10, 1 << 20, 0}[rng.IntN(4)]
	t.Logf("%+v, encrypted %t, chain cap %d, cache %d", r.source.Shape, r.encrypt, r.opts.chainCap, r.opts.CacheSize)
	return r
}

// runHistory makes a store, takes it through a random history, and compares it with the model.
func (r *rig) runHistory(seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 3))
	var story []string
	defer func() {
		if r.t.Failed() {
			for _, line := range story {
				r.t.Logf("%q", line)
			}
		}
	}()
	r.create()
	r.backup()
	// Like a mount, this reader outlives backups and prunes, and is seldom told of them.
	reader, err := r.openWith(r.opts, openStore)
	r.must(err)
	defer reader.Close()
	ever := model.Tree{}
	for range 6 + rng.IntN(14) {
		maps.Copy(ever, r.points[len(r.points)-1].tree)
		switch n := rng.IntN(21); {
		case n == 20:
			story = append(story, r.purgeSome(rng))
			_, err := reader.Refresh(r.ctx) // what it knows of the points is gone
			r.must(err)
		case n < 13:
			if r.source.Change(rng.IntN(6)); n < 4 {
				r.source.EditAll()
			}
			r.backupAfter([]time.Duration{time.Second, 9 * time.Hour, 50 * time.Hour, 500 * time.Hour}[rng.IntN(4)])
			story = append(append(story, r.source.Log()...), "backup "+r.points[len(r.points)-1].name)
		case n < 15:
			story = append(story, r.toggleCheckpoint(rng))
		case n < 18:
			story = append(story, r.pruneSome(rng))
			r.checkChains()
		case n < 19:
			story = append(story, r.pruneByPolicy(Policy{Last: rng.IntN(3), Daily: 1 + rng.IntN(3), Weekly: rng.IntN(3), Monthly: rng.IntN(2)}))
			r.checkChains()
		default:
			r.readThrough(reader)
			_, err := reader.Refresh(r.ctx)
			r.must(err)
		}
	}
	r.readThrough(reader)
	r.checkHistories(model.Paths(ever))
	r.checkCheckpoints()
	r.checkSound()
	r.checkRebuiltIndex()
}

// readThrough compares the oldest kept point that a reader knows of.
func (r *rig) readThrough(reader *Store) {
	known, err := reader.Points(r.ctx)
	r.must(err)
	if i := slices.IndexFunc(known, func(p Point) bool { return p.Name == r.points[0].name }); i >= 0 {
		lost := fileSet{}
		if r.comparePoint(reader, known[i].Number, r.points[0], lost); len(lost) > 0 {
			r.t.Fatalf("a reader from before cannot read %v", lost)
		}
	}
}

func (r *rig) toggleCheckpoint(rng *rand.Rand) string {
	name := fmt.Sprint("mark", rng.IntN(2))
	r.must(r.try(func(s *Store) error {
		if _, set := r.checkpoints[name]; set {
			delete(r.checkpoints, name)
			return s.DeleteCheckpoint(r.ctx, name)
		}
		r.checkpoints[name] = r.points[rng.IntN(len(r.points))].name
		p, err := s.Resolve(r.ctx, r.checkpoints[name], r.clock)
		r.must(err)
		return s.SetCheckpoint(r.ctx, name, p.Number)
	}))
	return fmt.Sprint("checkpoints ", r.checkpoints)
}

func (r *rig) checkCheckpoints() {
	r.with(func(s *Store) {
		list, err := s.Checkpoints(r.ctx)
		r.must(err)
		got := map[string]string{}
		for _, k := range list {
			got[k.Name] = k.Point.Name
		}
		if !maps.Equal(got, r.checkpoints) {
			r.t.Fatalf("the checkpoints are %v, want %v", got, r.checkpoints)
		}
	})
}

func (r *rig) isCheckpoint(point string) bool {
	return slices.Contains(slices.Collect(maps.Values(r.checkpoints)), point)
}

// pruneSome removes any points by name, the newest among them.
func (r *rig) pruneSome(rng *rand.Rand) string {
	names := slices.DeleteFunc(r.modelNames(), func(string) bool { return rng.IntN(3) > 0 })
	if len(names) == 0 {
		return "no prune"
	}
	newest := r.points[len(r.points)-1].name
	refused := len(names) == len(r.points) || slices.ContainsFunc(names, r.isCheckpoint)
	if err := r.tryPrune(names...); (err != nil) != refused {
		r.t.Fatalf("pruning %v of %v with the checkpoints %v: %v", names, r.modelNames(), r.checkpoints, err)
	}
	// The next backup is compared with an older point, from which a file may be several changes away.
	if !refused && slices.Contains(names, newest) {
		r.source.Shape.Tangled = true
	}
	return fmt.Sprint("prune ", names, ", refused ", refused)
}

func (r *rig) pruneByPolicy(policy Policy) string {
	keep := map[string]bool{}
	for _, rule := range []struct {
		count  int
		period func(time.Time) string
	}{
		{policy.Last, time.Time.String},
		{policy.Daily, func(t time.Time) string { return t.Format(time.DateOnly) }},
		{policy.Weekly, func(t time.Time) string { return t.AddDate(0, 0, -(int(t.Weekday())+6)%7).Format(time.DateOnly) }},
		{policy.Monthly, func(t time.Time) string { return t.Format("2006-01") }},
	} {
		periods := map[string]bool{}
		for _, p := range slices.Backward(r.points) {
			if period := rule.period(p.at); !periods[period] && len(periods) < rule.count {
				periods[period], keep[p.name] = true, true
			}
		}
	}
	r.points = slices.DeleteFunc(r.points, func(p modelPoint) bool { return !keep[p.name] && !r.isCheckpoint(p.name) })
	r.with(func(s *Store) {
		_, err := s.Prune(r.ctx, PruneOptions{Policy: policy})
		r.must(err)
		if got, want := r.pointNames(s), r.modelNames(); !slices.Equal(got, want) {
			r.t.Fatalf("%+v keeps %v, want %v", policy, got, want)
		}
	})
	return fmt.Sprintf("prune %+v", policy)
}
