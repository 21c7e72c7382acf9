package pack

import (
	"encoding/binary"
	"testing"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// packHolding returns a pack of one frame, whose checksums are valid whatever it says.
func packHolding(payload, table []byte) []byte {
	sealer := Sealer(seal.Plain(), [16]byte{})
	file := sealer.Seal(header([16]byte{}), payload, uint64(headerSize))
	start := len(file)
	file = sealer.Seal(file, seal.Compress(nil, table, seal.Normal), uint64(start))
	return binary.LittleEndian.AppendUint32(file, uint32(len(file)-start))
}

func FuzzExamine(f *testing.F) {
	payload := seal.Compress(nil, []byte("a chunk and a delta"), seal.Normal)
	table := appendTable(nil, &Frame{
		Len:   uint32(len(Sealer(seal.Plain(), [16]byte{}).Seal(nil, payload, 0))),
		Items: []index.Chunk{{ID: 1, Form: index.Form{Len: 7}}, {ID: 2, Form: index.Form{Offset: 7, Len: 12, Bases: []uint64{1}}}},
	})
	sound := packHolding(payload, table)
	if _, chunks, err := Examine(seal.Plain(), NameOf(sound), sound); err != nil || len(chunks) != 2 {
		f.Fatalf("the sample gives %v, %v", chunks, err)
	}
	f.Add(payload, table)
	f.Add(sound, []byte{})
	f.Fuzz(func(t *testing.T, payload, table []byte) {
		for _, file := range [][]byte{payload, packHolding(payload, table)} {
			_, chunks, err := Examine(seal.Plain(), NameOf(file), file)
			if err != nil && !fault.Is(err) {
				t.Fatalf("the error is not one of damage: %v", err)
			}
			for _, c := range chunks {
				if int(c.Frame)+int(c.FrameLen) > len(file) || c.Len == 0 || c.Len > index.MaxChunk {
					t.Fatalf("a pack of %d bytes is said to hold %+v", len(file), c)
				}
			}
		}
	})
}
