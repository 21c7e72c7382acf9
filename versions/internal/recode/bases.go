package recode

import (
	"cmp"
	"context"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// successor is the file that replaced another, prepared for choosing bases.
type successor struct {
	id      uint64
	extents []read.Extent // its chunks, without the holes
	shared  bitset.Set    // the old file's chunks

	once  sync.Once
	atlas atlas
	err   error
	drift atomic.Int64 // how far the content had moved where a chunk was last placed
}

// A file of so few chunks is searched whole.
const fewChunks = 2

// survey gathers the landmarks of the chunks that the old file lacked.
func (s *successor) survey(ctx context.Context, r *Recoder) error {
	s.once.Do(func() {
		s.atlas = atlas{}
		var data []byte
		for _, e := range s.extents {
			if s.shared.Has(e.Chunk) {
				continue
			}
			marks := r.Landmarks[e.Chunk]
			if marks == nil {
				if data, s.err = r.appendBase(ctx, data[:0], s.id, e); fault.Is(s.err) {
					s.err = nil
					continue
				} else if s.err != nil {
					return
				}
				marks = LandmarksOf(data)
			}
			s.atlas.add(marks, e.Start)
		}
	})
	return s.err
}

// choose returns the chunks that probably hold what an old chunk held. The chunk
// lay at start, and is expected to have moved by drift.
func (s *successor) choose(ctx context.Context, r *Recoder, data []byte, start, drift int64) ([]read.Extent, error) {
	if len(s.extents) <= fewChunks {
		return s.extents, nil
	}
	size := int64(len(data))
	// Both cuts just where they are expected, in a place that only content decides.
	if same := s.within(nil, start+drift, start+drift+size); len(same) == 1 && same[0].End-same[0].Start == size && size < index.MaxChunk {
		return same, nil
	}
	if err := s.survey(ctx, r); err != nil {
		return nil, err
	}
	marks := LandmarksOf(data)
	head, hasHead := s.atlas.shift(&marks[0], start, drift)
	if hasHead {
		drift = head
	}
	tail, hasTail := s.atlas.shift(&marks[1], start, drift)
	from, to, margin := start+drift, start+size+tail, size/4+1
	switch {
	case hasHead && hasTail && from < to && to-from <= 3*size:
		return s.within(nil, from, to), nil
	case hasHead && hasTail:
		return s.within(s.within(nil, from, from+size), to-size, to), nil
	case hasHead:
		return s.within(nil, from, from+size+margin), nil
	case hasTail:
		return s.within(nil, to-size-margin, to), nil
	}
	from = min(from, s.extents[len(s.extents)-1].End-size)
	return s.within(nil, from-margin, from+size+margin), nil
}

func (s *successor) within(chosen []read.Extent, from, to int64) []read.Extent {
	i := sort.Search(len(s.extents), func(i int) bool { return s.extents[i].End > from })
	for ; i < len(s.extents) && s.extents[i].Start < to && len(chosen) < index.MaxBases; i++ {
		if !slices.ContainsFunc(chosen, func(e read.Extent) bool { return e.Chunk == s.extents[i].Chunk }) {
			chosen = append(chosen, s.extents[i])
		}
	}
	return chosen
}

// fromHints returns the chunks that known matches lie in, the most useful ones
// only, or nothing if the matches leave too much of the chunk unexplained.
func fromHints(hints []read.Source, size int) []read.Extent {
	covered := map[uint64]int{}
	var chosen []read.Extent
	for _, h := range hints {
		if covered[h.Chunk.ID] == 0 && len(h.Matches) > 0 {
			chosen = append(chosen, read.Extent{Start: -1, End: int64(h.Chunk.Size) - 1, Chunk: h.Chunk.ID})
		}
		for _, m := range h.Matches {
			covered[h.Chunk.ID] += m.Len
		}
	}
	slices.SortStableFunc(chosen, func(a, b read.Extent) int { return cmp.Compare(covered[b.Chunk], covered[a.Chunk]) })
	chosen = chosen[:min(len(chosen), index.MaxBases)]
	total := 0
	for _, e := range chosen {
		total += covered[e.Chunk]
	}
	if total < size*3/4 {
		return nil
	}
	slices.SortFunc(chosen, func(a, b read.Extent) int { return cmp.Compare(a.Chunk, b.Chunk) })
	return chosen
}

// appendBase appends a chunk of the file with this ID. An extent that starts at
// -1 has no known place in that file.
func (r *Recoder) appendBase(ctx context.Context, dst []byte, file uint64, e read.Extent) ([]byte, error) {
	c, err := read.Lookup(r.Writer.Index, e.Chunk)
	if err != nil {
		return dst, err
	}
	if c.Damaged || r.Unusable.Has(c.ID) || c.IsDelta() && !r.bridging {
		return dst, fault.Damaged("the chunk cannot be a base")
	}
	// The live file is nearer than the store, and needs no decompressing.
	if n := len(dst); r.Live != nil && c.ID >= r.FirstNew && e.Start >= 0 {
		grown := slices.Grow(dst, int(c.Size))[:n+int(c.Size)]
		if r.Live(file, grown[n:], e.Start) && r.Writer.Keys.Hash(grown[n:]) == c.Hash {
			return grown, nil
		}
	}
	data, err := r.load(ctx, &c)
	if err != nil {
		return dst, err
	}
	defer data.Release()
	return append(dst, data.Bytes...), nil
}
