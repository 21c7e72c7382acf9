package recode

import (
	"sort"

	"github.com/yesterfs/yesterfs/delta"
	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// Hints is what a backup learns about its new chunks while it stores them. It
// spares MakeDeltas reading them back and searching them. The zero value knows nothing.
type Hints struct {
	landmarks map[uint64]*landmarks
	matches   map[uint64][]read.Source // for an old chunk, where its bytes lie in new ones
	memory    int                      // bytes in matches
}

// Past this much memory for matches, the reverse deltas are searched for as in a local backup.
const (
	maxMatchMemory        = 16 << 20
	sourceCost, matchCost = 192, 32
)

// NoteChunk records the landmarks of a new chunk of a large, edited file.
func (h *Hints) NoteChunk(id uint64, data []byte) {
	if h.landmarks == nil {
		h.landmarks = map[uint64]*landmarks{}
	}
	h.landmarks[id] = landmarksOf(data)
}

// NoteDelta records the forward delta by which a new chunk arrived. Each of its
// copies says where a part of an old chunk lies in the new one, which is all that
// the reverse delta needs. The delta's base is the chunks bases, which end at ends.
func (h *Hints) NoteDelta(id uint64, forward *delta.Delta, bases []uint64, ends []int) {
	if h.matches == nil {
		h.matches = map[uint64][]read.Source{}
	}
	for _, m := range forward.Matches() {
		for i := sort.SearchInts(ends, m.Base+1); m.Len > 0 && h.memory < maxMatchMemory; i++ {
			start := 0
			if i > 0 {
				start = ends[i-1]
			}
			sources := h.matches[bases[i]]
			if len(sources) == 0 || sources[len(sources)-1].Chunk.ID != id {
				sources = append(sources, read.Source{Chunk: index.Chunk{ID: id, Size: uint32(forward.Size)}})
				h.matches[bases[i]], h.memory = sources, h.memory+sourceCost
			}
			last, n := &sources[len(sources)-1], min(m.Len, ends[i]-m.Base)
			last.Matches = append(last.Matches, delta.Match{Base: m.Target, Target: m.Base - start, Len: n})
			m, h.memory = delta.Match{Base: m.Base + n, Target: m.Target + n, Len: m.Len - n}, h.memory+matchCost
		}
	}
}
