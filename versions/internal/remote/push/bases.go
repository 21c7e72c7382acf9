package push

import (
	"cmp"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// margin is how far from its expected place content is looked for, where no
// unchanged chunk shows that place.
const margin = 384 << 10

// anchor is an unchanged chunk, and where it lies in the new file.
type anchor struct {
	chunk  uint64 // 0 for none
	offset int64
}

// earlierFile finds, for the changed parts of one file, the old chunks that they replace.
type earlierFile struct {
	origin *intake.File
	last   anchor // the latest one seen

	laidOut bool
	old     []read.Extent // the likeliest earlier file, without its holes
	byChunk []int         // places in old, by chunk and then by offset
	others  []read.Extent // of small files that it may descend from too
	// drift is an old offset less the new one, as the anchors or the deltas last found it.
	drift atomic.Int64
}

func (a *earlierFile) layOut(x *index.Index) error {
	a.laidOut = true
	for i, earlier := range a.origin.Earlier {
		if i > 0 && earlier.Size > index.MaxChunk {
			continue
		}
		extents, err := read.Layout(x, earlier.Content, earlier.Size)
		if err != nil && !fault.Is(err) {
			return err
		}
		extents = slices.DeleteFunc(extents, func(e read.Extent) bool { return e.Chunk == 0 })
		if i == 0 {
			a.old = extents
		} else {
			a.others = append(a.others, extents...)
		}
	}
	a.byChunk = make([]int, len(a.old))
	for i := range a.byChunk {
		a.byChunk[i] = i
	}
	slices.SortFunc(a.byChunk, func(i, j int) int { return cmp.Or(cmp.Compare(a.old[i].Chunk, a.old[j].Chunk), cmp.Compare(i, j)) })
	return nil
}

// locate returns an anchor's place in the old file; of several, the nearest to the expected one.
func (a *earlierFile) locate(at anchor) (best read.Extent, found bool) {
	expected := at.offset + a.drift.Load()
	next := sort.Search(len(a.byChunk), func(i int) bool {
		e := &a.old[a.byChunk[i]]
		return e.Chunk > at.chunk || e.Chunk == at.chunk && e.Start >= expected
	})
	for _, i := range a.byChunk[max(next-1, 0):min(next+1, len(a.byChunk))] {
		if e := a.old[i]; e.Chunk == at.chunk && (!found || e.Start-expected < expected-best.Start) {
			best, found = e, true
		}
	}
	return best, found
}

// bases returns the old chunks for the new bytes from start to end, which come
// right after one anchor and before another. Either may be missing.
func (a *earlierFile) bases(x *index.Index, start, end int64, before, after anchor) ([]read.Extent, error) {
	if !a.laidOut {
		if err := a.layOut(x); err != nil {
			return nil, err
		}
	}
	if len(a.old) == 0 {
		return slices.Clone(a.others), nil
	}
	from, to := start+a.drift.Load()-margin, end+a.drift.Load()+margin
	if start == 0 {
		from = 0
	} else if e, ok := a.locate(before); ok {
		a.drift.Store(e.Start - before.offset)
		from, to = e.End, end+a.drift.Load()+margin
	}
	if e, ok := a.locate(after); ok {
		a.drift.Store(e.Start - after.offset)
		to = e.Start
	} else if end == a.origin.Size {
		to = a.old[len(a.old)-1].End
	}
	// Where much was removed or moved, what is left lies near one end or the other.
	var chosen []read.Extent
	if reach := end - start + margin; from > to || to-from > 2*reach {
		chosen = a.within(a.within(nil, from, from+reach), to-reach, to)
	} else {
		chosen = a.within(nil, from, to)
	}
	return append(chosen, a.others...), nil
}

func (a *earlierFile) within(chosen []read.Extent, from, to int64) []read.Extent {
	i := sort.Search(len(a.old), func(i int) bool { return a.old[i].End > from })
	for ; from < to && i < len(a.old) && a.old[i].Start < to && len(chosen) < maxBases/2; i++ {
		if !slices.ContainsFunc(chosen, func(e read.Extent) bool { return e.Chunk == a.old[i].Chunk }) {
			chosen = append(chosen, a.old[i])
		}
	}
	return chosen
}
