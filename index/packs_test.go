package index

import (
	"encoding/binary"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestWhatIsKeptAboutPacksAndHashesFollowsTheChunks(t *testing.T) {
	const packs, frameLen = 6, 100
	rng, x := rand.New(rand.NewPCG(1, 0)), newDraftFor(t)
	first := &Change{Next: Counters{Chunk: 200, Pack: packs + 1}}
	for id := range uint64(packs) {
		first.Packs = append(first.Packs, Pack{ID: id + 1, Size: 20_100, Data: 20_000})
	}
	replay(t, x, first)
	// The hashes share their start in fives, so that only the chunk's record tells them apart.
	hashOf := func(id uint64) Hash { return Hash{0: byte(id / 5), 31: byte(id)} }
	model := map[uint64]Chunk{}
	for range 300 {
		id := 1 + rng.Uint64N(199)
		c := Chunk{ID: id, Hash: hashOf(id), Size: 10, Damaged: rng.IntN(5) == 0}
		c.Form = Form{Pack: 1 + rng.Uint64N(packs-1), Frame: uint32(id) * frameLen, FrameLen: frameLen, FrameSize: 20, Len: 10}
		change := &Change{Chunks: []Chunk{c}}
		_, known := model[id]
		if model[id] = c; known && rng.IntN(2) == 0 {
			change = &Change{DropChunks: []uint64{id}}
			delete(model, id)
		} else if known {
			change.Chunks[0].Size = 0
		}
		replay(t, x, change)
	}
	want := Totals{Packs: packs, Small: packs, Bytes: packs * 20_100, IndexBytes: x.Totals().IndexBytes}
	must(t, x.EachPack(func(p Pack, got Usage) error {
		var chunks []Chunk
		usage := Usage{Dead: p.Size}
		for id := range uint64(200) {
			if c := model[id]; c.Pack == p.ID {
				chunks, usage.Chunks, usage.Damaged = append(chunks, c), usage.Chunks+1, usage.Damaged+int64(flag(c.Damaged, 1))
				usage.Dead = p.Data - usage.Chunks*frameLen/2
			}
		}
		want.Dead += usage.Dead
		in, err := x.ChunksIn(p.ID)
		if diff := cmp.Diff(chunks, in); diff != "" || got != usage {
			t.Errorf("pack %d has %+v, want %+v: %s", p.ID, got, usage, diff)
		}
		return err
	}))
	if idle, err := x.IdlePacks(); err != nil || x.Totals() != want || !slices.Equal(idle, first.Packs[packs-1:]) {
		t.Errorf("the totals are %+v, want %+v; idle are %v, %v", x.Totals(), want, idle, err)
	}
	for id := range uint64(200) {
		if c, _, err := x.FindChunk(hashOf(id)); err != nil || c.ID != model[id].ID {
			t.Errorf("the hash of chunk %d leads to %d, %v", id, c.ID, err)
		}
	}
}

func TestAnIndexOfTheFirstReleaseLoads(t *testing.T) {
	x, err := load(filepath.Join("..", "versions", "testdata", "format1", "plain", "index.db"))
	must(t, err)
	defer x.Close()
	if _, found, err := x.Lookup(RootID, "papers", x.Points()[len(x.Points())-1].Number); !found || err != nil || !x.Outdated() || x.Position().Seq != 18 {
		t.Errorf("the folder is found: %t, %v, at %v", found, err, x.Position())
	}
}

// BenchmarkAddChunks applies what a large first backup does. The time for each chunk should hardly grow with their number.
func BenchmarkAddChunks(b *testing.B) {
	dir, rng := b.TempDir(), rand.New(rand.NewPCG(1, 0))
	x, err := Create(dir)
	must(b, err)
	var c Change
	for id := range uint64(b.N) {
		if id%64 == 0 {
			c.Packs = append(c.Packs, Pack{ID: 1 + id/64, Size: 8 << 20, Data: 8 << 20})
		}
		chunk := Chunk{ID: 1 + id, Size: 1 << 17, Form: Form{Pack: 1 + id/64, Frame: uint32(id % 64 << 17), FrameLen: 1 << 17, FrameSize: 1 << 17, Len: 1 << 17}}
		binary.LittleEndian.PutUint64(chunk.Hash[:], rng.Uint64())
		if c.Chunks = append(c.Chunks, chunk); len(c.Chunks) == 8192 {
			c.Next = Counters{Chunk: MaxID, Pack: MaxID}
			must(b, x.Apply(&c))
			c.Packs, c.Chunks = c.Packs[:0], c.Chunks[:0]
		}
	}
	x, err = x.Publish(filepath.Join(dir, "index.db"), Position{}, 0)
	must(b, err)
	defer x.Close()
	info, err := os.Stat(filepath.Join(dir, "index.db"))
	must(b, err)
	b.ReportMetric(float64(info.Size())/float64(b.N), "B/chunk")
}
