package recode

import (
	"maps"
	"slices"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Recoder re-encodes the chunks of one store for one Writer. Its exported fields
// are set when it is made, and not changed.
type Recoder struct {
	Writer *repo.Writer
	Reader *read.Reader
	Cap    int // the longest chain of deltas
	Meter  *progress.Meter
	// FindOutside is set by a copy. A prune then fetches as little from the store as it can.
	FindOutside FindOutside

	mu       sync.Mutex
	unmarked map[uint64]bool // chunks that were found to be damaged, and that the log does not mark yet
	marked   int
}

// Damaged returns how many chunks the Recoder has found to be damaged.
func (r *Recoder) Damaged() int { return r.marked }

func (r *Recoder) noteDamage(id uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.unmarked == nil {
		r.unmarked = map[uint64]bool{}
	}
	r.unmarked[id] = true
}

// takeDamage returns the chunks to mark in the next commit.
func (r *Recoder) takeDamage() []uint64 {
	ids := slices.Sorted(maps.Keys(r.unmarked))
	r.unmarked, r.marked = nil, r.marked+len(ids)
	return ids
}

func sortedHeights(heights map[uint64]uint8) []index.Height {
	list := make([]index.Height, 0, len(heights))
	for _, id := range slices.Sorted(maps.Keys(heights)) {
		list = append(list, index.Height{Chunk: id, Height: heights[id]})
	}
	return list
}
