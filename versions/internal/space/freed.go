package space

import (
	"math"
	"slices"

	"github.com/yesterfs/yesterfs/versions/internal/parity"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
)

// Freed estimates by how much the store shrinks when the points for which goes
// returns true are pruned. It follows each step of a prune, and so counts dead data
// only where that would be repacked.
func (l *Ledger) Freed(goes func(position int) bool) int64 {
	kept := make([]int32, len(l.points)+1) // kept[i] of the first i points stay
	for i := range l.points {
		if kept[i+1] = kept[i]; !goes(i) {
			kept[i+1]++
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
	r := removal{goes: goes}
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
		r.goes, r.chunks = func(position int) bool { return position == i }, append(r.chunks, l.unused...)
		freed[i] = e.freed(r)
	}
	return freed
}

// removal is what removing some points takes out of use.
type removal struct {
	chunks   []int32 // no kept point holds them
	versions float64 // the bytes of the versions that go
	goes     func(position int) bool
}

type fate uint8

const (
	stays     fate = iota
	dropped        // its item goes
	measured       // dropped, and estimate.unique has its value
	rewritten      // it is kept, in a new form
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
		written = e.rebase(r.goes)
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
	freed += e.parityFreed(freed)
	return max(0, freed+e.metadataFreed(e.records.of(gone, r.versions), packs))
}

// parityFreed returns the parity that goes with so many bytes of packs. A small pack
// has more than its share: a whole sector, or its own size.
func (e *estimate) parityFreed(packBytes int64) int64 {
	share := float64(e.files.Parity) / float64(max(e.files.Packs, 1))
	freed := float64(packBytes) * share
	for _, p := range e.after {
		if p.Chunks == 0 {
			freed += max(0, float64(min(p.Size, parity.Sector))-float64(p.Size)*share)
		}
	}
	return min(int64(freed), e.files.Parity)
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
func (e *estimate) rebase(goes func(position int) bool) int64 {
	kept, newest := 0, int32(-1)
	for i := range e.points {
		if !goes(i) {
			kept, newest = kept+1, int32(i)
		}
	}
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
				written += e.compressed(d, e.composed(d))
			}
		}
	}
	// With so few points no chain can reach the cap, so the chunks that it kept full become deltas.
	for _, i := range e.capped {
		if next := int(e.chunks[i].held.hi); kept <= e.chainCap+1 && e.fates[i] == stays && next <= int(newest) {
			steps := 1
			for ; goes(next); next++ {
				steps++
			}
			e.fates[i], e.changed = rewritten, append(e.changed, i)
			written += min(e.cost(i), float64(steps)*e.cost(e.dependentsOf(i)[0]))
		}
	}
	return int64(written)
}

// composed returns the length of a delta once it is composed with its dropped bases:
// its own bytes, and those that it copies out of theirs. The index does not say
// which those are, so edits are taken to fall at independent places. Where the same
// bytes change every time, prune frees more than this says.
func (e *estimate) composed(i int32) float64 {
	var unique, size float64
	for _, base := range e.basesOf(i) {
		unique, size = unique+e.uniqueBytes(base), size+float64(e.chunks[base].size)
	}
	c := &e.chunks[i]
	return float64(c.length) + max(0, float64(c.size)-float64(c.length))*min(1, unique/size)
}

// deltaOverhead is about the bytes of a delta's header and of its last copy, which composing saves.
const deltaOverhead = 8

// uniqueBytes returns how much of a chunk no kept chunk can give.
func (e *estimate) uniqueBytes(i int32) float64 {
	if e.fates[i] == dropped {
		e.fates[i], e.unique[i] = measured, 0
		switch c := &e.chunks[i]; {
		case c.baseCount > 0:
			e.unique[i] = float32(max(0, e.composed(i)-deltaOverhead))
		case e.isCapped(i):
			e.unique[i] = float32(e.chunks[e.dependentsOf(i)[0]].length)
		default:
			e.unique[i] = float32(c.size)
		}
	}
	if e.fates[i] == measured {
		return float64(e.unique[i])
	}
	return 0
}

// compressed returns the stored size of a delta that has grown to a length. It
// compresses as its frame does now, and the larger its new frame, the more nearly as its chunk would.
func (e *estimate) compressed(i int32, length float64) float64 {
	c := &e.chunks[i]
	size, frame := float64(c.size), float64(e.frames[c.frame].size)
	if length > size*3/4 { // Such a delta is not kept.
		return e.fullCost(i)
	}
	ratio := e.cost(i) / float64(c.length)
	// A frame is closed by the delta that fills it, so longer deltas make larger frames.
	if larger := max(length, frame+(length-float64(c.length))/2); size > frame {
		ratio += (e.fullCost(i)/size - ratio) * min(1, math.Log(larger/frame)/math.Log(size/frame))
	}
	return length * ratio
}
