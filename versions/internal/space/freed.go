package space

import (
	"slices"

	"github.com/yesterfs/yesterfs/versions/internal/recode"
)

// Freed estimates by how much the store shrinks when the points for which goes
// returns true are pruned. It follows each step of a prune, and so counts dead data
// only where that would be repacked.
func (l *Ledger) Freed(goes func(position int) bool) int64 {
	kept := make([]int32, len(l.points)+1) // kept[i] of the first i points stay
	newest := int32(-1)
	for i := range l.points {
		if kept[i+1] = kept[i]; !goes(i) {
			kept[i+1], newest = kept[i]+1, int32(i)
		}
	}
	held := make([]bool, len(l.chunks))
	for _, u := range l.uses {
		if kept[u.hi] > kept[u.lo] {
			for i := range u.count {
				held[u.first+i] = true
			}
		}
	}
	r := removal{newest: newest}
	for i := range held {
		if !held[i] {
			r.chunks = append(r.chunks, int32(i))
		}
	}
	for _, v := range l.versions {
		if kept[v.hi] == kept[v.lo] {
			r.versions += float64(v.bytes)
		}
	}
	return l.newEstimate().freed(r)
}

// FreedByEach returns what Freed would for each point by itself.
func (l *Ledger) FreedByEach() []int64 {
	removals := make([]removal, len(l.points))
	for i := range l.chunks {
		if held := l.chunks[i].held; held.hi-1 == held.lo {
			removals[held.lo].chunks = append(removals[held.lo].chunks, int32(i))
		}
	}
	for _, v := range l.versions {
		if v.hi-1 == v.lo {
			removals[v.lo].versions += float64(v.bytes)
		}
	}
	freed, e := make([]int64, len(removals)), l.newEstimate()
	for i, r := range removals {
		if r.newest = int32(len(removals) - 1); i == len(removals)-1 {
			r.newest--
		}
		r.chunks = append(r.chunks, l.unused...)
		freed[i] = e.freed(r)
	}
	return freed
}

// removal is what removing some points takes out of use.
type removal struct {
	chunks   []int32 // no kept point holds them
	versions float64 // the bytes of the versions that go
	newest   int32   // the last kept point
}

type fate uint8

const (
	stays     fate = iota
	dropped        // its item goes
	priced         // dropped, and estimate.unique has its value
	rewritten      // a kept delta whose base is dropped
)

// estimate is the memory for one estimate at a time, which costs time in proportion
// to the chunks that go and not to all.
type estimate struct {
	*Ledger
	fates   []fate
	unique  []float32
	changed []int32  // the chunks with another fate than stays
	lost    []uint32 // decoded bytes, by frame
	after   []recode.Usage
}

func (l *Ledger) newEstimate() *estimate {
	return &estimate{Ledger: l, fates: make([]fate, len(l.chunks)), unique: make([]float32, len(l.chunks)), lost: make([]uint32, len(l.frames))}
}

func (e *estimate) freed(r removal) int64 {
	for _, i := range r.chunks {
		e.fates[i] = dropped
	}
	e.changed = append(e.changed[:0], r.chunks...)
	var written int64
	if e.forward {
		e.keepBases()
	} else {
		written = e.rebase(r.newest)
	}
	gone := 0
	e.after = append(e.after[:0], e.packs...)
	for _, i := range e.changed {
		c := &e.chunks[i]
		f, lost := e.frames[c.frame], e.lost[c.frame]
		e.lost[c.frame] += c.length
		e.after[f.pack].Chunks--
		e.after[f.pack].Kept -= f.kept(lost) - f.kept(lost+c.length)
		if e.fates[i] != rewritten {
			gone++
		}
	}
	for _, i := range e.changed {
		e.fates[i], e.lost[e.chunks[i].frame] = stays, 0
	}
	// Packs that are not in use, as an interrupted run leaves them, go too.
	packs := recode.SizeAfterPrune(e.after, written)
	freed := e.files.Packs - packs
	freed += int64(float64(freed) * float64(e.files.Parity) / float64(max(e.files.Packs, 1)))
	return max(0, freed+e.metadataFreed(e.records.of(gone, r.versions), packs))
}

// keepBases takes back the chunks on which a kept one hangs.
func (e *estimate) keepBases() {
	var keep func(i int32)
	keep = func(i int32) {
		e.fates[i] = stays
		for _, base := range e.basesOf(i) {
			if e.fates[base] == dropped {
				keep(base)
			}
		}
	}
	for _, i := range e.changed {
		if e.fates[i] == dropped && slices.ContainsFunc(e.dependentsOf(i), func(d int32) bool { return e.fates[d] == stays }) {
			keep(i)
		}
	}
	e.changed = slices.DeleteFunc(e.changed, func(i int32) bool { return e.fates[i] == stays })
}

// rebase finds the kept deltas that must be written anew, and returns their new size.
func (e *estimate) rebase(newest int32) int64 {
	var written float64
	for _, i := range e.changed {
		for _, d := range e.dependentsOf(i) {
			if e.fates[d] != stays {
				continue
			}
			e.fates[d], e.changed = rewritten, append(e.changed, d)
			if e.chunks[d].held.hi > newest { // Every chunk of the newest point is full.
				written += e.fullCost(d)
			} else {
				written += e.composed(d)
			}
		}
	}
	return int64(written)
}

// composed returns the size of a delta once it is composed with its dropped bases:
// its own bytes, and those that it copies out of theirs. The index does not say
// which those are, so edits are taken to fall at independent places. Where the same
// bytes change every time, prune frees more than this says.
func (e *estimate) composed(i int32) float64 {
	var cost, size float64
	for _, base := range e.basesOf(i) {
		cost, size = cost+e.uniqueCost(base), size+float64(e.chunks[base].size)
	}
	c := &e.chunks[i]
	copied := max(0, float64(c.size)-float64(c.length))
	return min(e.cost(i)+copied*cost/size, max(e.cost(i), e.fullCost(i)))
}

// uniqueCost returns the stored size of the part of a chunk that no kept chunk can give.
func (e *estimate) uniqueCost(i int32) float64 {
	if e.fates[i] == dropped {
		e.fates[i], e.unique[i] = priced, 0
		switch c := &e.chunks[i]; {
		case c.baseCount > 0:
			e.unique[i] = float32(e.composed(i))
		case c.height >= recode.DefaultCap && int(c.held.hi) < len(e.points) && len(e.dependentsOf(i)) > 0:
			// It is full only because of the cap, so it differs from its successor
			// about as much as from its predecessor.
			e.unique[i] = float32(e.cost(e.dependentsOf(i)[0]))
		default:
			e.unique[i] = float32(e.cost(i))
		}
	}
	if e.fates[i] == priced {
		return float64(e.unique[i])
	}
	return 0
}
