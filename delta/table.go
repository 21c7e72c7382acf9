package delta

import "math/bits"

// A table finds where in a window of the base a string of 9 to 16 bytes, the
// key, may occur. It samples the window and keeps one place for each hash, and
// is filled only when first asked.
type table struct {
	lo, hi  int // the window
	keyLen  int
	logStep uint // every 1<<logStep-th offset is sampled
	filled  bool
	drop    uint     // bits of a hash that do not choose the slot
	slots   []uint32 // bits of the hash above the sample's number, counted from 1
}

const (
	sampleBits = 22
	sampleMask = 1<<sampleBits - 1
)

// reset points t at a window, to be sampled no more densely than 1<<logStep
// and at no more than maxSamples places.
func (t *table) reset(lo, hi, keyLen int, logStep uint, maxSamples int) {
	for (hi-lo)>>logStep >= min(maxSamples, sampleMask) {
		logStep++
	}
	*t = table{lo: lo, hi: hi, keyLen: keyLen, logStep: logStep, slots: t.slots}
}

func hashKey(b []byte, at, keyLen int) uint64 {
	key := b[at : at+keyLen]
	hi, lo := bits.Mul64(word(key, 0)^0x9e3779b97f4a7c15, word(key, keyLen-8)^0xc2b2ae3d27d4eb4f)
	return hi ^ lo
}

func (t *table) fill(base []byte) {
	samples := 0
	if last := t.hi - t.lo - t.keyLen; last >= 0 {
		samples = last>>t.logStep + 1
	}
	logSlots := uint(bits.Len(uint(samples + samples/2 + 1)))
	if cap(t.slots) < 1<<logSlots {
		t.slots = make([]uint32, 1<<logSlots)
	}
	t.slots, t.drop, t.filled = t.slots[:1<<logSlots], 64-logSlots, true
	clear(t.slots)
	slots, drop, keyLen, step := t.slots, t.drop&63, t.keyLen, 1<<t.logStep
	// Backwards, so that the first of equal keys wins: in a run it has the
	// longest match ahead of it.
	for n, at := samples, t.lo+(samples-1)*step; n > 0; n, at = n-1, at-step {
		h := hashKey(base, at, keyLen)
		slots[h>>drop] = uint32(h)&^sampleMask | uint32(n)
	}
}

// find returns a base offset whose key probably has hash h, or -1.
func (t *table) find(h uint64) int {
	slot := t.slots[h>>(t.drop&63)]
	if slot^uint32(h) > sampleMask || slot == 0 {
		return -1
	}
	return t.lo + int(slot&sampleMask-1)<<(t.logStep&63)
}
