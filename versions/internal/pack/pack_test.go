package pack

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// write stores items of these sizes, every third as a delta, and returns them by number.
func write(t testing.TB, backend storage.Backend, sizes []int) ([]Written, map[uint64][]byte) {
	var packs uint64
	w := NewWriter(t.Context(), backend, seal.Plain(), func() uint64 { packs++; return packs })
	items, random := map[uint64][]byte{}, rand.NewChaCha8([32]byte{})
	for i, size := range sizes {
		data := make([]byte, size)
		_, _ = random.Read(data[:size*3/4])
		c := index.Chunk{ID: uint64(i + 1), Hash: seal.Plain().Hash(data), Size: uint32(size)}
		if items[c.ID] = data; i%3 == 2 {
			c = index.Chunk{ID: c.ID, Form: index.Form{Bases: []uint64{c.ID + 7, 1}}}
		}
		if err := w.Add(c, data); err != nil {
			t.Fatal(err)
		}
	}
	written, err := w.Close()
	if err != nil {
		t.Fatal(err)
	}
	return written, items
}

func TestAPackListsItsOwnContents(t *testing.T) {
	backend, sizes := storage.NewFolder(t.TempDir()), []int{1, index.MaxChunk}
	for i := range 160 {
		sizes = append(sizes, 1+i*7919*7919%index.MaxChunk)
	}
	written, items := write(t, backend, sizes)
	for _, w := range written {
		data, err := backend.Get(t.Context(), Path(w.Pack.Name), MaxSize)
		if err != nil {
			t.Fatal(err)
		}
		p, listed, err := Examine(seal.Plain(), w.Pack.Name, data)
		if p.ID = w.Pack.ID; err != nil || p != w.Pack {
			t.Fatalf("got %v, %v; want %v", p, err, w.Pack)
		}
		for i := range listed {
			c := &listed[i]
			c.Pack = p.ID
			frame, _ := Load(seal.Plain(), p.Salt, data).Decode(c.Frame, c.FrameLen)
			if item, err := Item(frame, &c.Form); err != nil || !bytes.Equal(item, items[c.ID]) || c.IsDelta() != listed[0].IsDelta() {
				t.Fatalf("item %d is wrong, or mixes deltas with full chunks: %v", c.ID, err)
			}
			delete(items, c.ID)
		}
		if want, _ := w.Chunks(); !cmp.Equal(want, listed) {
			t.Fatal(cmp.Diff(want, listed))
		}
	}
	if len(items) != 0 || len(written) < 3 {
		t.Errorf("%d items are missing from %d packs", len(items), len(written))
	}
}

func TestLargeChunksShareFramesOnlyWhereThatHelps(t *testing.T) {
	const count, size = 24, 128 << 10
	for name, c := range map[string]struct {
		outlook  Outlook
		values   byte // of the bytes, as a mask
		perFrame int
	}{
		"lasting":        {Lasting, 0x0f, largeFileFrame / size},
		"rewritten":      {Rewritten, 0x0f, rewrittenFrame / size},
		"edited":         {Edited, 0x0f, 1},
		"incompressible": {Lasting, 0xff, 1},
	} {
		backend, random := storage.NewFolder(t.TempDir()), rand.NewChaCha8([32]byte{})
		w := NewWriter(t.Context(), backend, seal.Plain(), func() uint64 { return 1 })
		for id := range uint64(count) {
			data := make([]byte, size)
			_, _ = random.Read(data)
			for i := range data {
				data[i] &= c.values
			}
			if err := w.AddWith(c.outlook, index.Chunk{ID: id + 1}, data); err != nil {
				t.Fatal(err)
			}
		}
		written, err := w.Close()
		if err != nil {
			t.Fatal(err)
		}
		data, err := backend.Get(t.Context(), Path(written[0].Pack.Name), MaxSize)
		if err != nil {
			t.Fatal(err)
		}
		if _, frames, err := Parse(seal.Plain(), data); err != nil || len(frames) != count/c.perFrame {
			t.Errorf("%s: %d chunks are in %d frames, want %d to each; %v", name, count, len(frames), c.perFrame, err)
		}
	}
}
