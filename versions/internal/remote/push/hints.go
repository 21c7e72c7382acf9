package push

import (
	"sort"

	"github.com/yesterfs/yesterfs/delta"
	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// Past this much memory for hints, the reverse deltas are searched for as in a local backup.
const (
	maxHints              = 16 << 20
	sourceCost, matchCost = 192, 32
)

// invert turns the copies of a forward delta round: each says where a part of an
// old chunk lies in the new one, which is all that the reverse delta needs.
func (r *receiver) invert(forward *delta.Delta, chunk uint64) {
	b := &r.base
	for _, m := range forward.Matches() {
		for i := sort.SearchInts(b.ends, m.Base+1); m.Len > 0 && r.hints < maxHints; i++ {
			start := 0
			if i > 0 {
				start = b.ends[i-1]
			}
			sources := r.Hints[b.chunks[i]]
			if len(sources) == 0 || sources[len(sources)-1].Chunk.ID != chunk {
				sources = append(sources, read.Source{Chunk: index.Chunk{ID: chunk, Size: uint32(forward.Size)}})
				r.Hints[b.chunks[i]], r.hints = sources, r.hints+sourceCost
			}
			last, n := &sources[len(sources)-1], min(m.Len, b.ends[i]-m.Base)
			last.Matches = append(last.Matches, delta.Match{Base: m.Target, Target: m.Base - start, Len: n})
			m, r.hints = delta.Match{Base: m.Base + n, Target: m.Target + n, Len: m.Len - n}, r.hints+matchCost
		}
	}
}
