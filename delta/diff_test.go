package delta

import (
	"bytes"
	"slices"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func literalBytes(d Delta) (n int) {
	for _, op := range d.Ops {
		n += len(op.Data)
	}
	return n
}

func TestDiffStoresOnlyWhatChanged(t *testing.T) {
	r := seeded(1)
	base, fresh := sample(r, 200_000, 256), sample(r, 5000, 256)
	zeros := make([]byte, 100_000)
	for name, c := range map[string]struct {
		base, target  []byte
		ops, literals int
	}{
		"same":          {base, base, 1, 0},
		"empty base":    {nil, fresh, 1, 5000},
		"empty target":  {base, nil, 0, 0},
		"unrelated":     {base, fresh, 1, 5000},
		"insertion":     {base, slices.Concat(base[:70_001], fresh, base[70_001:]), 3, 5000},
		"deletion":      {base, slices.Concat(base[:70_001], base[99_999:]), 2, 0},
		"overwrite":     {base, slices.Concat(base[:70_001], fresh[:3], base[70_004:]), 3, 3},
		"swap":          {base, slices.Concat(base[123_457:], base[:123_457]), 2, 0},
		"a part":        {base, base[150_003:160_000], 1, 0},
		"close edits":   {base, slices.Concat(base[:999], fresh[:9], base[1000:1020], fresh[:9], base[1021:]), 5, 18},
		"a longer run":  {zeros, slices.Concat(zeros, zeros), 2, 0},
		"a run, broken": {zeros, slices.Concat(zeros[:500], []byte{1}, zeros[501:]), 3, 1},
	} {
		t.Run(name, func(t *testing.T) {
			d := Diff(c.base, c.target)
			mustGoBothWays(t, d, c.base, c.target)
			if len(d.Ops) > c.ops || literalBytes(d) > c.literals {
				t.Errorf("%d ops and %d literal bytes, want at most %d and %d", len(d.Ops), literalBytes(d), c.ops, c.literals)
			}
		})
	}
}

func TestDiffIsTheSameInEveryGoroutine(t *testing.T) {
	r := seeded(2)
	base := sample(r, 100_000, 4)
	matcher := matcherOf(t, 64, base)
	var group sync.WaitGroup
	for range 8 {
		target := edited(r, base, 4)
		both := func() []byte { return matcher.Diff(target).Encode(Diff(base, target).Encode(nil)) }
		want := both()
		group.Go(func() {
			for range 10 {
				if !bytes.Equal(both(), want) {
					t.Error("the same input gave another delta")
				}
			}
		})
	}
	group.Wait()
}

func TestInvertCopiesEverythingThatWasMatched(t *testing.T) {
	old := []byte("0123456789")
	forward := fromMatches(len(old), []byte("34123456567"), []Match{{3, 0, 2}, {1, 2, 6}, {5, 8, 3}})
	got, err := Invert(forward, old)
	if err != nil {
		t.Fatal(err)
	}
	want := []Op{{0, 1, 0, []byte("0")}, {1, 6, 2, nil}, {7, 1, 10, nil}, {8, 2, 0, []byte("89")}}
	if diff := cmp.Diff(want, got.Ops); diff != "" {
		t.Error(diff)
	}
}

func FuzzDiff(f *testing.F) {
	r := seeded(3)
	base := sample(r, 600, 4)
	f.Add(base, edited(r, base, 4), uint8(16))
	f.Add([]byte("1bianxis"), []byte("xiabisn1"), uint8(2))
	f.Fuzz(func(t *testing.T, base, target []byte, blockSize uint8) {
		mustGoBothWays(t, Diff(base, target), base, target)
		blocks := matcherOf(t, int(blockSize), base).Diff(target)
		mustGoBothWays(t, blocks, base, target)
		mustRebuild(t, Refine(base, target, blocks.Matches()), base, target)
	})
}
