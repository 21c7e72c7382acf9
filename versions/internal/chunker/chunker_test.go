package chunker

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func random(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func chunksOf(g *Gear, data []byte) (chunks []string) {
	for len(data) > 0 {
		n := g.Cut(data)
		chunks, data = append(chunks, string(data[:n])), data[n:]
	}
	return chunks
}

func TestCutsFollowTheirDefinition(t *testing.T) {
	g := NewGear(random(1, SeedSize))
	for data := append(random(2, 4<<20), make([]byte, Max+5)...); len(data) > 0; {
		want, h := 0, uint64(0)
		for want < min(len(data), Max) {
			h, want = h<<1+g[data[want]], want+1
			if want > Min && h>>48 == 0 || want > relaxAt && h>>51 == 0 {
				break
			}
		}
		if got := g.Cut(data); got != want {
			t.Fatalf("cut at %d, want %d", got, want)
		}
		data = data[want:]
	}
}

func TestAnInsertionChangesFewChunks(t *testing.T) {
	g, data := NewGear(random(1, SeedSize)), random(3, 8<<20)
	before := chunksOf(g, data)
	if mean := len(data) / len(before); mean < 100<<10 || mean > 150<<10 {
		t.Errorf("chunks average %d bytes", mean)
	}
	after := chunksOf(g, slices.Insert(data, 3<<20, random(4, 5000)...))
	if fresh := slices.DeleteFunc(after, func(c string) bool { return slices.Contains(before, c) }); len(fresh) > 2 {
		t.Errorf("%d chunks changed", len(fresh))
	}
}
