package recode

import (
	"maps"
	"math/rand/v2"
	"testing"
)

func TestPerChunkAgreesWithAMap(t *testing.T) {
	rng, got, want := rand.New(rand.NewPCG(1, 0)), perChunk[int32]{}, map[uint64]int32{}
	for range 100 {
		first, count, v := rng.Uint64N(40*pageChunks), 1+rng.Uint64N(3*pageChunks)*rng.Uint64N(2), 1+rng.Int32N(9)
		got.raise(first, count, v)
		for id := first; id < first+count; id++ {
			want[id] = max(want[id], v)
		}
		if got.get(first) != want[first] || !maps.Equal(maps.Collect(got.nonZero()), want) {
			t.Fatalf("it differs after raising %d from %d", count, first)
		}
	}
}
