package delta

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// everyKind is a delta with each kind of op, and everyKindEncoded its bytes,
// which stores hold and so must never change.
var (
	everyKind = Delta{BaseSize: 300, Size: 49, Ops: []Op{
		{At: 0, Len: 2, Data: []byte("ab")},
		{At: 2, Len: 40, From: 2},
		{At: 42, Len: 1, Data: []byte("c")},
		{At: 43, Len: 3, From: 42},
		{At: 46, Len: 3, From: 5},
	}}
	everyKindEncoded = []byte("\xac\x02\x05" + "\x08" + "\xa1\x01" + "\x04" + "\x0e" + "\x0f\x4f" + "abc")
)

func uvarints(values ...uint64) (b []byte) {
	for _, v := range values {
		b = binary.AppendUvarint(b, v)
	}
	return b
}

func TestEncodingIsFrozen(t *testing.T) {
	if got := everyKind.Encode(nil); !bytes.Equal(got, everyKindEncoded) {
		t.Errorf("encoded as %q", got)
	}
	d := Delta{Ops: slices.Repeat([]Op{{From: 9, Data: []byte("stale")}}, 9)}
	if err := d.Decode(everyKindEncoded, everyKind.Size); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(everyKind, d); diff != "" {
		t.Error(diff)
	}
}

func TestDecodeRefusesDamage(t *testing.T) {
	cases := map[string][]byte{
		"trailing byte":        append(slices.Clone(everyKindEncoded), 0),
		"huge base":            uvarints(math.MaxUint64, 0),
		"huge count":           uvarints(10, 1<<40),
		"empty op":             uvarints(10, 1, kindDiagonal),
		"huge op":              uvarints(1<<50, 1, 1<<42|kindDiagonal),
		"over the limit":       uvarints(200, 2, 60<<2|kindDiagonal, 41<<2|kindDiagonal),
		"copy past the base":   uvarints(10, 1, 11<<2|kindDiagonal),
		"copy before the base": uvarints(10, 1, 1<<2|kindShifted, 1),
		"huge shift":           uvarints(10, 1, 1<<2|kindShifted, math.MaxUint64),
		"endless varint":       bytes.Repeat([]byte{0xff}, 20),
	}
	for n := range everyKindEncoded {
		cases["cut after "+string(everyKindEncoded[:n])] = everyKindEncoded[:n]
	}
	for name, b := range cases {
		d := Delta{Size: 1, Ops: make([]Op, 1)}
		if err := d.Decode(b, 100); !errors.Is(err, ErrCorrupt) || d.Size != 0 || len(d.Ops) != 0 {
			t.Errorf("%q: got %+v and error %v", name, d, err)
		}
	}
}

func TestMalformedDeltasAreRefused(t *testing.T) {
	base := []byte("0123")
	whole := Delta{BaseSize: 4, Size: 4, Ops: []Op{{Len: 4}}}
	for name, d := range map[string]Delta{
		"other base":    {BaseSize: 5, Size: 4, Ops: []Op{{Len: 4}}},
		"gap":           {BaseSize: 4, Size: 4, Ops: []Op{{At: 1, Len: 3}}},
		"huge size":     {BaseSize: 4, Size: math.MaxInt, Ops: []Op{{Len: 4}}},
		"past the base": {BaseSize: 4, Size: 4, Ops: []Op{{Len: 4, From: math.MaxInt}}},
		"short literal": {BaseSize: 4, Size: 4, Ops: []Op{{Len: 4, Data: []byte("x")}}},
	} {
		_, applyErr := d.Apply(nil, base)
		_, invertErr := Invert(d, base)
		_, composeErr := Compose(whole, d)
		if !errors.Is(applyErr, ErrCorrupt) || !errors.Is(invertErr, ErrCorrupt) || !errors.Is(composeErr, ErrCorrupt) {
			t.Errorf("%s: Apply: %v; Invert: %v; Compose: %v", name, applyErr, invertErr, composeErr)
		}
	}
}

type readerFunc func(p []byte, off int64) (int, error)

func (f readerFunc) ReadAt(p []byte, off int64) (int, error) { return f(p, off) }

func TestApplyRangeReadsOnlyWhatItNeeds(t *testing.T) {
	var reads [][2]int
	base := readerFunc(func(p []byte, off int64) (int, error) {
		reads = append(reads, [2]int{int(off), len(p)})
		return len(p), io.EOF
	})
	if err := everyKind.ApplyRange(make([]byte, 5), base, 40); err != nil {
		t.Fatal(err)
	}
	if want := [][2]int{{40, 2}, {42, 2}}; !slices.Equal(reads, want) {
		t.Errorf("read %v, want %v", reads, want)
	}
}

func TestApplyRangeReportsFailures(t *testing.T) {
	p := make([]byte, 10)
	for _, off := range []int{-1, 40, math.MaxInt} {
		if err := everyKind.ApplyRange(p, bytes.NewReader(make([]byte, 300)), off); err == nil {
			t.Errorf("a range at offset %d was accepted", off)
		}
	}
	if err := everyKind.ApplyRange(p, bytes.NewReader(make([]byte, 9)), 0); !errors.Is(err, ErrCorrupt) {
		t.Errorf("short base: %v", err)
	}
	broken := readerFunc(func([]byte, int64) (int, error) { return 0, io.ErrClosedPipe })
	if err := everyKind.ApplyRange(p, broken, 0); !errors.Is(err, io.ErrClosedPipe) || errors.Is(err, ErrCorrupt) {
		t.Errorf("failing base: %v", err)
	}
}

func TestReadPathDoesNotAllocate(t *testing.T) {
	var d Delta
	allocations := testing.AllocsPerRun(10, func() {
		if err := d.Decode(everyKindEncoded, 100); err != nil {
			t.Fatal(err)
		}
		total := 0
		for op := range d.opsIn(1, 100) {
			total += op.Len
		}
		if total != 48 {
			t.Fatalf("the range held %d bytes", total)
		}
	})
	if allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzDecode(f *testing.F) {
	const limit = 1 << 12
	base := sample(seeded(0), limit, 256)
	f.Add(everyKindEncoded)
	f.Fuzz(func(t *testing.T, b []byte) {
		var d Delta
		if err := d.Decode(b, limit); err != nil {
			if !errors.Is(err, ErrCorrupt) {
				t.Fatal(err)
			}
			return
		}
		if err := d.check(); err != nil || d.Size > limit {
			t.Fatalf("accepted a delta of %d bytes: %v", d.Size, err)
		}
		if d.BaseSize <= limit {
			target := make([]byte, d.Size)
			if err := d.ApplyRange(target, bytes.NewReader(base), 0); err != nil {
				t.Fatal(err)
			}
			mustGoBothWays(t, d, base[:d.BaseSize], target)
		}
	})
}
