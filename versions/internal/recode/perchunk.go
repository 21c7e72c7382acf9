package recode

import (
	"iter"
	"maps"
	"slices"
)

// perChunk holds a small number for every chunk, at first 0. Chunks are numbered in
// order of arrival, so a large file's mostly share their value, and then take no room.
type perChunk[T int32 | uint8] map[uint64]chunkPage[T]

const pageChunks = 256

type chunkPage[T int32 | uint8] struct {
	each *[pageChunks]T // nil while all have the same value
	all  T
}

func (p chunkPage[T]) at(i uint64) T {
	if p.each == nil {
		return p.all
	}
	return p.each[i]
}

func (m perChunk[T]) get(id uint64) T { return m[id/pageChunks].at(id % pageChunks) }

// raise makes the values of count chunks, from first on, at least v.
func (m perChunk[T]) raise(first, count uint64, v T) {
	for count > 0 {
		p, from := m[first/pageChunks], first%pageChunks
		n := min(count, pageChunks-from)
		if p.each == nil && v > p.all {
			if n == pageChunks {
				p.all = v
			} else {
				p.each = (*[pageChunks]T)(slices.Repeat([]T{p.all}, pageChunks))
			}
			m[first/pageChunks] = p
		}
		for i := from; p.each != nil && i < from+n; i++ {
			p.each[i] = max(p.each[i], v)
		}
		first, count = first+n, count-n
	}
}

// nonZero yields the chunks that have a value, by number.
func (m perChunk[T]) nonZero() iter.Seq2[uint64, T] {
	return func(yield func(uint64, T) bool) {
		for _, number := range slices.Sorted(maps.Keys(m)) {
			p := m[number]
			for i := range uint64(pageChunks) {
				if v := p.at(i); v != 0 && !yield(number*pageChunks+i, v) {
					return
				}
			}
		}
	}
}
