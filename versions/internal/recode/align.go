package recode

import (
	"math"
	"slices"

	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// alignment goes through the chunks of one version of a file, in order, and keeps track
// of where their content is expected in the base file. The chunks that both versions
// have tell how far it has moved.
type alignment struct {
	file     *baseFile        // nil if it holds no data
	starts   map[uint64]int64 // of its chunks; -1 for one that it holds twice
	drift    int64
	anchored bool
}

// unknownDrift is the drift of a task that must take it from the chunk before.
const unknownDrift = math.MinInt64

// align starts on a base file with these extents and this ID. shared is called, for
// a large file, for the chunks that the other version has too.
func align(extents []read.Extent, id uint64, shared func() bitset.Set) *alignment {
	a := &alignment{anchored: true}
	if extents = slices.DeleteFunc(extents, func(e read.Extent) bool { return e.Chunk == 0 }); len(extents) > 0 {
		a.file = &baseFile{id: id, extents: extents}
	}
	if len(extents) > fewChunks {
		a.file.shared, a.starts = shared(), make(map[uint64]int64, len(extents))
		for _, e := range extents {
			if _, repeated := a.starts[e.Chunk]; repeated {
				e.Start = -1
			}
			a.starts[e.Chunk] = e.Start
		}
	}
	return a
}

// shares reports whether the base file has the chunk at an offset too, and learns from it if so.
func (a *alignment) shares(id uint64, offset int64) bool {
	start, shared := a.starts[id]
	if shared && start >= 0 {
		a.drift, a.anchored = start-offset, true
	}
	return shared
}

// task returns the task for the chunk at an offset, without the chunk.
func (a *alignment) task(offset int64) task {
	return task{file: a.file, start: offset, drift: a.drift, anchored: a.anchored}
}

// lose follows a chunk that has changed: only its delta can tell the drift after it.
func (a *alignment) lose() { a.drift, a.anchored = unknownDrift, false }
