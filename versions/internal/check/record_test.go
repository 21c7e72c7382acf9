package check

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// Packs come and go between the samples, and the clock jumps.
func TestNoPackWaitsLongerThanARoundOfSamples(t *testing.T) {
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 0))
		percent := float64(1 + rng.IntN(50))
		round := int(math.Ceil(100 / percent))
		rec, waited := &Record{}, map[uint64]int{}
		var packs []index.Pack
		var next uint64
		for range 300 {
			packs = slices.DeleteFunc(packs, func(index.Pack) bool { return rng.IntN(20) == 0 })
			for len(packs) < 200 {
				next += 1 + rng.Uint64N(3)
				packs = append(packs, index.Pack{ID: next, Size: 1000})
			}
			chosen, checked := rec.sample(packs, percent, time.Unix(1+rng.Int64N(1e9), 0))
			if got := float64(chosen.Len()); got < 2*percent || got > 2*percent+1 {
				t.Fatalf("seed %d: %g%% of 200 packs are %g", seed, percent, got)
			}
			for _, p := range packs {
				if waited[p.ID]++; waited[p.ID] > round {
					t.Fatalf("seed %d: at %g%%, pack %d has waited for %d runs", seed, percent, p.ID, waited[p.ID])
				}
				if chosen.Has(p.ID) {
					waited[p.ID] = 0
				}
			}
			if rec = decodeRecord(seal.Plain(), (&Record{Checked: checked}).encode(seal.Plain())); rec == nil {
				t.Fatalf("seed %d: the spans %v are refused", seed, checked)
			}
		}
	}
}

func FuzzRecord(f *testing.F) {
	f.Add([]byte(`{"checked":[{"from":2,"to":9,"time":5},{"from":1,"to":2}],"failures":[{"pack":3,"time":7,"mendable":true}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		decodeRecord(seal.Plain(), slices.Clone(data))
		header := append([]byte(recordMagic), make([]byte, 16)...)
		rec := decodeRecord(seal.Plain(), seal.Plain().File(header).Seal(header, seal.Compress(nil, data, seal.Normal), uint64(recordHeader)))
		if rec == nil {
			return
		}
		rec.addFailures(nil)
		chosen, checked := rec.sample([]index.Pack{{ID: 1, Size: 1}, {ID: 3, Size: 1}, {ID: 20, Size: 1}}, 50, time.Unix(1, 0))
		if chosen.Len() < 2 || overlap(checked) {
			t.Errorf("the sample is %v, and leaves %v", chosen, checked)
		}
	})
}
