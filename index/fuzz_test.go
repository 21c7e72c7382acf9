package index

import (
	"bytes"
	"os"
	"testing"
)

// sampleEdit applies after sampleChange: a new point in which a file has a new chunk.
func sampleEdit() *Change {
	var content ContentBuilder
	content.AddChunk(40)
	file := fileState(2, 1)
	file.Size, file.Content = 9, content.Finish()
	c := pointChange(3)
	c.Next = Counters{Point: 4, Chunk: 41}
	whole := Form{Pack: 1, Frame: 24, FrameLen: 50, FrameSize: 40, Offset: 15, Len: 9}
	asDelta := whole
	asDelta.Bases = []uint64{40}
	c.Chunks = []Chunk{{ID: 1, Form: asDelta, Height: 1}, {ID: 40, Size: 9, Form: whole, Height: 2}}
	c.Entries = []Entry{{Dir: RootID, Name: "f\xff", From: 3, State: file}}
	c.Checkpoints, c.DropPoints = []Checkpoint{{Name: "k", Point: 3}}, []uint64{1}
	return c
}

func FuzzDecodeChange(f *testing.F) {
	f.Add(sampleChange().Encode(nil))
	f.Add(sampleEdit().Encode(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := DecodeChange(data)
		if err != nil {
			return
		}
		encoded := c.Encode(nil)
		again, err := DecodeChange(encoded)
		if err != nil || !bytes.Equal(again.Encode(nil), encoded) {
			t.Fatalf("a change does not survive its own encoding: %v", err)
		}
	})
}

// Whatever change is accepted must leave an index that can be read.
func FuzzApply(f *testing.F) {
	x := sampleDraft(f)
	replay(f, x, sampleEdit())
	f.Add(sampleEdit().Encode(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := DecodeChange(data)
		if err != nil {
			return
		}
		if x := sampleDraft(t); x.Apply(c) == nil {
			must(t, x.Snapshot(func(c *Change) error { c.Encode(nil); return nil }))
		}
	})
}

// An index file that has been altered is refused.
func FuzzIndexFile(f *testing.F) {
	path := publishedSample(f)
	whole, err := os.ReadFile(path)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(uint32(0), []byte{}, uint16(0))
	f.Add(uint32(9000), []byte{1}, uint16(0))
	f.Add(uint32(len(whole)-30), []byte{1}, uint16(0))
	f.Add(uint32(0), []byte{}, uint16(1))
	f.Fuzz(func(t *testing.T, at uint32, patch []byte, cut uint16) {
		file := bytes.Clone(whole)
		copy(file[int(at)%len(file):], patch)
		file = file[:max(0, len(file)-int(cut))]
		if err := os.WriteFile(path, file, 0o600); err != nil {
			t.Fatal(err)
		}
		x, err := load(path)
		if err == nil {
			x.Close()
		}
		if same := bytes.Equal(file, whole); same != (err == nil) {
			t.Fatalf("unchanged: %t, error: %v", same, err)
		}
	})
}
