package fusefs

import (
	"math/rand/v2"
	"testing"
)

func TestTrailDropsEachPieceOnceAndOnlyFarBehindTheReader(t *testing.T) {
	var tr trail
	random := rand.New(rand.NewPCG(1, 1))
	pushed, dropped := map[node]int64{}, map[node]int64{} // how far, in each file
	var cached int64
	file := node(1)
	for range 5000 {
		if random.IntN(30) == 0 {
			file = node(1 + random.IntN(4))
		}
		size := 1 + random.Int64N(pushSize)
		old := tr.add(piece{file, pushed[file], size})
		pushed[file], cached = pushed[file]+size, cached+size
		for _, p := range old {
			if p.start != dropped[p.node] || p.start+p.size > pushed[p.node] {
				t.Fatalf("dropped %+v of a file that is cached from %d to %d", p, dropped[p.node], pushed[p.node])
			}
			dropped[p.node], cached = p.start+p.size, cached-p.size
		}
		if cached > maxTrail || len(old) > 0 && cached < 4*maxCredit {
			t.Fatalf("%d bytes are left in the page cache", cached)
		}
	}
}
