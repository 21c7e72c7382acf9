package versions

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/model"
)

// Each store must equal its own model, whichever of the two has purged what.
func TestCopiesGoOnAfterPurgesOnEitherSide(t *testing.T) {
	t.Parallel()
	kinds := slices.Sorted(maps.Keys(destinations))
	eachSeed(t, max(len(kinds), soakSize(t, "YESTERFS_HISTORIES", 0)/10), func(t *testing.T, seed uint64) {
		t.Parallel()
		r, rng := newModelRig(t, seed), rand.New(rand.NewPCG(seed, 7))
		r.create()
		dest := r.newCopy(destinations[kinds[int(seed)%len(kinds)]])
		for round := range 4 {
			for range 2 {
				r.source.Change(6)
				r.source.EditAll()
				r.backup()
			}
			r.copyTo(dest)
			if round == 2 { // In a store of forward deltas, this leaves chunks that are only bases.
				dest.must(dest.tryPrune(dest.points[1].name, dest.points[4].name))
			}
			t.Log([]*rig{r, dest}[(round+int(seed))%2].purgeSome(rng))
		}
		for _, store := range []*rig{r, dest} {
			store.checkHistories(nil)
			store.checkSound()
			store.checkRebuiltIndex()
		}
	})
}

func TestEstimateKeepsTheBasesOfForwardDeltas(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.growCostly()
	dest := r.newCopy(destination{forward: true})
	r.copyTo(dest)
	dest.checkEstimates([]int{0}, []int{7}, []int{0, 1, 2, 3, 4}, []int{4, 5, 6, 7})
}
