package recode

import "github.com/yesterfs/yesterfs/index"

// Usage is how much of a pack would be needed after a prune.
type Usage struct {
	index.Pack
	Kept    int64 // the sum of KeptOfFrame for its frames
	Chunks  int
	Damaged bool
}

// KeptOfFrame returns what a frame of this stored length takes once a prune has
// rewritten its pack, if live of its size decoded bytes are needed.
func KeptOfFrame(length, live, size int64) int64 {
	if !afterPrune.rebuilds(live, size) {
		return length
	}
	return length * live / size
}

// SizeAfterPrune returns the size of a store's packs after a prune that writes so
// many bytes of new deltas, and then repacks.
func SizeAfterPrune(packs []Usage, written int64) int64 {
	rest := &usage{Pack: index.Pack{Size: written}, chunks: smallPack} // as in usageOf
	all, size := []*usage{rest}, written
	for _, p := range packs {
		u := usage{Pack: p.Pack, kept: p.Kept, chunks: p.Chunks, damaged: p.Damaged}
		if u.chunks == 0 {
			continue
		}
		if size += u.Size; u.dead() == 0 && !u.small() {
			rest.Size += u.Size
		} else {
			all = append(all, new(u))
		}
	}
	for _, u := range choosePacks(all, afterPrune) {
		size -= u.dead() * u.Size / max(u.Data, 1) // The pack's table shrinks with its frames.
	}
	return size
}
