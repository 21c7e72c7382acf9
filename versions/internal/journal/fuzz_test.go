package journal

import (
	"errors"
	"testing"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

func entryHolding(t testing.TB, block []byte) *Entry {
	b := NewBuilder(seal.Plain(), index.Position{Seq: 7}, false)
	if err := b.Add(block); err != nil {
		t.Fatal(err)
	}
	return b.Finish()
}

// The input is tried as a file, and as a block behind valid checksums.
func FuzzEntry(f *testing.F) {
	block := (&index.Change{DropPoints: []uint64{1, 2}, Settled: 3}).Encode(nil)
	f.Add(block)
	f.Add(entryHolding(f, block).File)
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, file := range [][]byte{data, entryHolding(t, data).File} {
			e, err := Parse(file)
			if err == nil {
				err = e.Replay(seal.Plain(), func(*index.Change) error { return nil })
			}
			if err != nil && !fault.Is(err) && !errors.Is(err, index.ErrUnknownRecord) {
				t.Fatalf("the error is not one of damage: %v", err)
			}
		}
	})
}

func FuzzParseName(f *testing.F) {
	f.Add(Name{Seq: 12, Full: true}.String() + CopySuffix)
	f.Fuzz(func(t *testing.T, file string) {
		if name, which, ok := ParseName(file); ok && name.Paths()[which] != Dir+"/"+file {
			t.Fatalf("%q is taken for %q", file, name.Paths()[which])
		}
	})
}

func FuzzParsePart(f *testing.F) {
	f.Add(Name{Seq: 12}.String() + partSuffix + "3" + CopySuffix)
	f.Fuzz(func(t *testing.T, file string) {
		if name, part, which, ok := ParsePart(file); ok && name.partPath(part, which) != Dir+"/"+file {
			t.Fatalf("%q is taken for %q", file, name.partPath(part, which))
		}
	})
}
