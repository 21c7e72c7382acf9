package recode

import (
	"cmp"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// baseFile is the version of a file from which the bases for another version's
// deltas are chosen. For reverse deltas it is the newer of the two.
type baseFile struct {
	id      uint64
	extents []read.Extent                  // its chunks, without the holes
	shared  bitset.Set                     // chunks that the other version has too
	readAt  func(p []byte, off int64) bool // for forward deltas, reads it from outside the store

	once  sync.Once
	marks landmarkMap
	err   error
	drift atomic.Int64 // how far the content had moved where a chunk was last placed
}

// A file of so few chunks is searched whole.
const fewChunks = 2

// findLandmarks gathers, once, the landmarks of the chunks that the other version lacks.
func (s *baseFile) findLandmarks(enc *encoder) error {
	s.once.Do(func() {
		s.marks = landmarkMap{}
		var data []byte
		for _, e := range s.extents {
			if s.shared.Has(e.Chunk) {
				continue
			}
			marks := enc.hints.landmarks[e.Chunk]
			if marks == nil {
				if data, s.err = enc.readBase(data[:0], s, e); fault.Is(s.err) {
					s.err = nil
					continue
				} else if s.err != nil {
					return
				}
				marks = landmarksOf(data)
			}
			s.marks.add(marks, e.Start)
		}
	})
	return s.err
}

// choose returns the chunks that probably hold the same as data, a chunk of the other
// version. It lies at start there, and is expected to have moved by drift.
func (s *baseFile) choose(enc *encoder, data []byte, start, drift int64) ([]read.Extent, error) {
	if len(s.extents) <= fewChunks {
		return s.extents, nil
	}
	size := int64(len(data))
	// Content decides where chunks are cut, so a chunk with both its ends at the expected
	// offsets is the right one. That does not hold for a cut that the size limit forced.
	if same := s.within(nil, start+drift, start+drift+size); len(same) == 1 && same[0].End-same[0].Start == size && size < index.MaxChunk {
		return same, nil
	}
	if err := s.findLandmarks(enc); err != nil {
		return nil, err
	}
	marks := landmarksOf(data)
	head, hasHead := s.marks.shift(&marks[0], start, drift)
	if hasHead {
		drift = head
	}
	tail, hasTail := s.marks.shift(&marks[1], start, drift)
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

// within adds the chunks that overlap a range of the file to those chosen.
func (s *baseFile) within(chosen []read.Extent, from, to int64) []read.Extent {
	i := sort.Search(len(s.extents), func(i int) bool { return s.extents[i].End > from })
	for ; i < len(s.extents) && s.extents[i].Start < to && len(chosen) < index.MaxBases; i++ {
		if !slices.ContainsFunc(chosen, func(e read.Extent) bool { return e.Chunk == s.extents[i].Chunk }) {
			chosen = append(chosen, s.extents[i])
		}
	}
	return chosen
}

// fromHints returns the most useful of the chunks that known matches lie in, or nothing
// if the matches leave too much of the chunk unexplained. Their place in the file is
// unknown, so the extents start at -1.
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
