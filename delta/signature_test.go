package delta

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"testing"

	"github.com/zeebo/xxh3"
)

func TestSignatureEncodingIsAsDocumented(t *testing.T) {
	want := []byte{9, 7, 5}
	for _, block := range []string{"abcdefg", "hi"} {
		var h uint64
		for _, c := range []byte(block) {
			h = (h + uint64(c)) * 0x9e3779b97f4a7c15
		}
		want = binary.LittleEndian.AppendUint32(want, uint32(h>>32))
		want = append(want, binary.LittleEndian.AppendUint64(nil, xxh3.HashStringSeed(block, 5))[:6]...)
	}
	if got := Sign([]byte("abcdefghi"), 7, 5).Encode(nil); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestSignatureDecodeRefusesDamage(t *testing.T) {
	good := Sign(make([]byte, 100), 64, 1).Encode(nil)
	cases := [][]byte{
		append(slices.Clone(good), make([]byte, sumSize)...),
		Sign(make([]byte, 101), 64, 1).Encode(nil),
		uvarints(10, 0, 0),
		uvarints(0, maxBlockSize+1, 0),
	}
	for n := range good {
		cases = append(cases, good[:n])
	}
	for _, b := range cases {
		if err := new(Signature).Decode(b, 100); !errors.Is(err, ErrCorrupt) {
			t.Errorf("%x: %v", b, err)
		}
	}
}

func TestBlockSize(t *testing.T) {
	for size, want := range map[int]int{-1: 64, 0: 64, 128 << 10: 880, 256 << 10: 1248, 1 << 60: maxBlockSize} {
		if got := BlockSize(size); got != want {
			t.Errorf("BlockSize(%d) = %d, want %d", size, got, want)
		}
	}
}

func TestMatcherFindsShortBlocks(t *testing.T) {
	r := seeded(4)
	a, b, x := sample(r, 250, 256), sample(r, 230, 256), sample(r, 100, 256)
	m := matcherOf(t, 100, a, nil, b)
	for name, c := range map[string]struct {
		target   []byte
		literals int
	}{
		"after the block before": {slices.Concat(x[:7], a, b, x[:7]), 14},
		"before the block after": {slices.Concat(a[:100], x, a[200:], b), 100},
		"at the end":             {slices.Concat(x, a[200:]), 100},
	} {
		d := m.Diff(c.target)
		mustRebuild(t, d, slices.Concat(a, b), c.target)
		if got := literalBytes(d); got != c.literals {
			t.Errorf("%s: %d literal bytes, want %d", name, got, c.literals)
		}
	}
}

func TestMatcherContinuesThroughEqualBlocks(t *testing.T) {
	zeros := make([]byte, 10_050)
	if d := matcherOf(t, 100, zeros, zeros).Diff(make([]byte, 20_100)); len(d.Ops) != 1 || d.Ops[0].Data != nil {
		t.Errorf("%d ops, want one copy", len(d.Ops))
	}
}

func TestMatcherRefusesUnlikeSignatures(t *testing.T) {
	data := []byte("data")
	for _, other := range []Signature{Sign(data, 3, 1), Sign(data, 2, 9)} {
		if _, err := NewMatcher(Sign(data, 2, 1), other); err == nil {
			t.Errorf("accepted block size %d with salt %d", other.blockSize, other.salt)
		}
	}
}

func TestMatcherGivesUpOnASignatureMadeToCollide(t *testing.T) {
	zeros, ones := make([]byte, 1000), bytes.Repeat([]byte{1}, 1000)
	sig := Sign(slices.Concat(zeros, ones), 1000, 0)
	sig.sums[0].strong++
	m, err := NewMatcher(sig)
	if err != nil {
		t.Fatal(err)
	}
	target := slices.Concat(make([]byte, 50_000), ones)
	if got := literalBytes(m.Diff(target)); got != len(target) {
		t.Errorf("%d literal bytes of %d: the scan went on to the last block", got, len(target))
	}
}

func FuzzSignatureDecode(f *testing.F) {
	f.Add(Sign([]byte("abcdefghi"), 2, 1).Encode(nil), []byte("gacdhefi"))
	f.Fuzz(func(t *testing.T, b, target []byte) {
		var sig Signature
		if err := sig.Decode(b, 1<<30); err != nil {
			if !errors.Is(err, ErrCorrupt) {
				t.Fatal(err)
			}
			return
		}
		m, err := NewMatcher(sig, sig)
		if err != nil {
			t.Fatal(err)
		}
		if d := m.Diff(target); d.Size != len(target) || d.checkBase(2*sig.size) != nil {
			t.Fatalf("malformed delta %+v", d)
		}
	})
}
