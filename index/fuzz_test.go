package index

import (
	"bytes"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// sampleChanges returns two encoded changes: a first point, and an edit with its delta.
func sampleChanges() (first, second []byte) {
	file := func(point, chunk uint64) Entry {
		var content ContentBuilder
		content.AddChunk(chunk)
		e := Entry{Dir: RootID, Name: "a", From: point}
		e.ID, e.Mode, e.Links, e.Size, e.Content, e.Xattrs = RootID+1, syscall.S_IFREG|0o644, 1, 9, content.Finish(), Xattrs("").With("user.a", "b")
		return e
	}
	root := Entry{From: 1}
	root.ID, root.Mode, root.Links = RootID, syscall.S_IFDIR|0o755, 2
	form := Form{Pack: 1, Frame: 24, FrameLen: 30, FrameSize: 9, Len: 9}
	first = (&Change{
		Next:    Counters{Point: 2, File: 9, Chunk: 2, Pack: 2},
		Packs:   []Pack{{ID: 1, Size: 99}},
		Chunks:  []Chunk{{ID: 1, Size: 9, Form: form}},
		Points:  []Point{{Number: 1, Name: "2009-07-20_000009", Users: []Owner{{Name: "root"}}}},
		Entries: []Entry{root, file(1, 1)},
	}).Encode(nil)
	asDelta := form
	asDelta.Bases = []uint64{2}
	second = (&Change{
		Next:        Counters{Point: 3, Chunk: 3},
		Chunks:      []Chunk{{ID: 1, Form: asDelta}, {ID: 2, Size: 9, Form: form}},
		Heights:     []Height{{Chunk: 2, Height: 1}},
		Damaged:     []uint64{1},
		Points:      []Point{{Number: 2, Name: "2009-07-21_000012"}},
		Entries:     []Entry{file(2, 2)},
		Places:      []Place{{ID: RootID + 1, Dir: RootID, Name: "a"}},
		Checkpoints: []Checkpoint{{Name: "mark", Point: 2}},
		DropPoints:  []uint64{1},
		Settled:     2,
	}).Encode(nil)
	return first, second
}

func FuzzDecodeChange(f *testing.F) {
	first, second := sampleChanges()
	f.Add(first)
	f.Add(second)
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

func applyEncoded(x *Index, changes ...[]byte) error {
	for _, data := range changes {
		c, err := DecodeChange(data)
		if err == nil {
			err = x.Apply(c)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func sampleDraft(t testing.TB, dir string, changes ...[]byte) *Index {
	x, err := Create(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(x.Close)
	if err := applyEncoded(x, changes...); err != nil {
		t.Fatal(err)
	}
	return x
}

func encodedSnapshot(x *Index) (all []byte, err error) {
	err = x.Snapshot(func(c *Change) error { all = c.Encode(all); return nil })
	return all, err
}

// Whatever change is accepted must leave an index that can be read.
func FuzzApply(f *testing.F) {
	first, second := sampleChanges()
	f.Add(second)
	dir := f.TempDir()
	sampleDraft(f, dir, first, second)
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := DecodeChange(data); err != nil {
			return
		}
		if x := sampleDraft(t, dir, first); applyEncoded(x, data) == nil {
			if _, err := encodedSnapshot(x); err != nil {
				t.Fatal(err)
			}
		}
	})
}

// An index file that has been altered is refused.
func FuzzIndexFile(f *testing.F) {
	first, second := sampleChanges()
	path := filepath.Join(f.TempDir(), "index.db")
	published, err := sampleDraft(f, filepath.Dir(path), first, second).Publish(path, Position{Seq: 2}, 0)
	if err != nil {
		f.Fatal(err)
	}
	published.Close()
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
		x, err := Open(path)
		if err == nil {
			defer x.Close()
			err = x.Load()
		}
		if same := bytes.Equal(file, whole); same != (err == nil) {
			t.Fatalf("unchanged: %t, error: %v", same, err)
		}
	})
}
