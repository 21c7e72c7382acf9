package delta

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

// sample returns n bytes drawn from an alphabet of the given size.
func sample(r *rand.Rand, n, alphabet int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(r.IntN(alphabet))
	}
	return b
}

// edited returns b after a few overwrites, insertions, deletions and repeats.
func edited(r *rand.Rand, b []byte, alphabet int) []byte {
	b = slices.Clone(b)
	for range r.IntN(12) {
		at := r.IntN(len(b) + 1)
		n := r.IntN(min(len(b)-at, 1<<r.IntN(11)) + 1)
		switch r.IntN(4) {
		case 0:
			copy(b[at:], sample(r, n, alphabet))
		case 1:
			b = slices.Insert(b, at, sample(r, n+1, alphabet)...)
		case 2:
			b = slices.Delete(b, at, at+n)
		default:
			b = slices.Insert(b, r.IntN(len(b)+1), slices.Clone(b[at:at+n])...)
		}
	}
	return b
}

// eachHistory runs check on many seeded histories of three versions.
func eachHistory(t *testing.T, check func(r *rand.Rand, a, b, c []byte)) {
	t.Helper()
	seed := 0
	defer func() {
		if t.Failed() {
			t.Logf("seed %d", seed)
		}
	}()
	for ; seed < 1000; seed++ {
		r := seeded(seed)
		alphabet := []int{1, 2, 16, 256}[seed%4]
		a := sample(r, r.IntN(1<<r.IntN(16)), alphabet)
		b := edited(r, a, alphabet)
		check(r, a, b, edited(r, b, alphabet))
	}
}

// mustRebuild checks that d, sent through its encoding, turns base into want.
func mustRebuild(t testing.TB, d Delta, base, want []byte) {
	t.Helper()
	if err := d.check(); err != nil {
		t.Fatal(err)
	}
	var decoded Delta
	if err := decoded.Decode(d.Encode(nil), len(want)); err != nil {
		t.Fatal(err)
	}
	got, err := decoded.Apply([]byte("kept"), base)
	if err != nil {
		t.Fatal(err)
	}
	if string(got) != "kept"+string(want) {
		t.Fatalf("rebuilt %d bytes that are not the %d of the target", len(got)-len("kept"), len(want))
	}
}

// mustGoBothWays checks forward and its inverse.
func mustGoBothWays(t testing.TB, forward Delta, old, current []byte) {
	t.Helper()
	mustRebuild(t, forward, old, current)
	reverse, err := Invert(forward, old)
	if err != nil {
		t.Fatal(err)
	}
	mustRebuild(t, reverse, current, old)
}

// matcherOf signs the pieces and sends the signatures through their encoding.
func matcherOf(t testing.TB, blockSize int, pieces ...[]byte) *Matcher {
	t.Helper()
	sigs := make([]Signature, len(pieces))
	for i, piece := range pieces {
		if err := sigs[i].Decode(Sign(piece, blockSize, 7).Encode(nil), len(piece)); err != nil {
			t.Fatal(err)
		}
	}
	m, err := NewMatcher(sigs...)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestByteDeltasGoBothWays(t *testing.T) {
	eachHistory(t, func(_ *rand.Rand, a, b, _ []byte) { mustGoBothWays(t, Diff(a, b), a, b) })
}

func TestBlockDeltasGoBothWays(t *testing.T) {
	eachHistory(t, func(r *rand.Rand, a, b, _ []byte) {
		cut := r.IntN(len(a) + 1)
		mustGoBothWays(t, matcherOf(t, 1+r.IntN(100), a[:cut], a[cut:]).Diff(b), a, b)
	})
}

func TestRefineSurvivesAnySeeds(t *testing.T) {
	eachHistory(t, func(r *rand.Rand, a, b, _ []byte) {
		seeds := matcherOf(t, 48, a).Diff(b).Matches()
		seeds = append(seeds, Diff(a, b).Matches()...)
		for range 8 {
			seeds = append(seeds, Match{r.IntN(len(a)+9) - 4, r.IntN(len(b)+9) - 4, r.IntN(len(b)+9) - 4})
		}
		seeds = append(seeds, Match{Len: r.Int()}, Match{r.Int(), r.Int(), r.Int()})
		r.Shuffle(len(seeds), func(i, j int) { seeds[i], seeds[j] = seeds[j], seeds[i] })
		mustRebuild(t, Refine(a, b, seeds), a, b)
	})
}

func TestRefinedBlockDeltasAreAboutAsSmallAsDiff(t *testing.T) {
	var direct, refined int
	eachHistory(t, func(_ *rand.Rand, a, b, _ []byte) {
		direct += len(Diff(a, b).Encode(nil))
		refined += len(Refine(a, b, matcherOf(t, 256, a).Diff(b).Matches()).Encode(nil))
	})
	if refined > direct*105/100 {
		t.Errorf("refined deltas take %d bytes, direct ones %d", refined, direct)
	}
}

func TestComposedEqualsBothApplied(t *testing.T) {
	eachHistory(t, func(_ *rand.Rand, a, b, c []byte) {
		d, err := Compose(Diff(a, b), Diff(b, c))
		if err != nil {
			t.Fatal(err)
		}
		mustGoBothWays(t, d, a, c)
	})
}

func TestRangesEqualThePlainBytes(t *testing.T) {
	eachHistory(t, func(r *rand.Rand, a, b, _ []byte) {
		d := Diff(a, b)
		for range 8 {
			off := r.IntN(len(b) + 1)
			got := make([]byte, r.IntN(len(b)-off+1))
			if err := d.ApplyRange(got, bytes.NewReader(a), off); err != nil {
				t.Fatal(err)
			}
			if !bytes.Equal(got, b[off:off+len(got)]) {
				t.Fatalf("wrong %d bytes at offset %d", len(got), off)
			}
		}
	})
}
