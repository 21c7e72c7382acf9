package recode

import (
	"encoding/binary"
	"math"
)

// landmarks are a few min-hashes of the bytes near each end of a chunk, with their
// offsets. Finding the same hashes in another version of the file tells how far the
// chunk's content has moved. Cuts follow the content, so an end usually survives an
// edit, and looking only there costs a thirtieth of a full pass.
type landmarks [2][marksPerEnd]mark

type mark struct {
	value  uint32 // 0 for none
	offset uint32
}

const (
	marksPerEnd = 4
	endSize     = 2 << 10
	markWindow  = 24
)

func landmarksOf(data []byte) *landmarks {
	var l landmarks
	for end, start := range []int{0, max(0, len(data)-endSize)} {
		part := data[start:min(len(data), start+endSize)]
		least := [marksPerEnd]uint64{math.MaxUint64, math.MaxUint64, math.MaxUint64, math.MaxUint64}
		for i := 0; i+markWindow <= len(part); i++ {
			w := (*[markWindow]byte)(part[i:])
			h := binary.LittleEndian.Uint64(w[0:])*0x9e3779b97f4a7c15 + binary.LittleEndian.Uint64(w[8:])*0xc2b2ae3d27d4eb4f +
				binary.LittleEndian.Uint64(w[16:])*0x165667b19e3779f9
			h = (h ^ h>>29 ^ 0x5851f42d4c957f2d) * 0xd6e8feb86659fd93
			if bin := h >> 62; h < least[bin] {
				least[bin] = h
				l[end][bin] = mark{value: uint32(h>>16) | 1, offset: uint32(start + i)}
			}
		}
	}
	return &l
}

// landmarkMap maps the landmarks of a file's chunks to their offsets in the file.
type landmarkMap map[uint32][]int64

// A landmark that is more common than this tells nothing.
const maxSightings = 4

func (a landmarkMap) add(l *landmarks, start int64) {
	for _, end := range l {
		for _, m := range end {
			if m.value != 0 && len(a[m.value]) <= maxSightings {
				a[m.value] = append(a[m.value], start+int64(m.offset))
			}
		}
	}
}

// shift returns how far one end of a chunk that lay at start has moved. Among
// equally good answers it takes the nearest to the expected one.
func (a landmarkMap) shift(end *[marksPerEnd]mark, start, expected int64) (best int64, found bool) {
	var all [marksPerEnd * maxSightings]int64
	shifts := all[:0]
	for _, m := range end {
		if sightings := a[m.value]; len(sightings) <= maxSightings {
			for _, at := range sightings {
				shifts = append(shifts, at-start-int64(m.offset))
			}
		}
	}
	distance := func(a, b int64) int64 { return max(a-b, b-a) }
	most := 0
	for _, s := range shifts {
		votes := 0
		for _, other := range shifts {
			if distance(s, other) < endSize {
				votes++
			}
		}
		// One sighting far from the expected place is more likely boilerplate than a move.
		if votes == 1 && distance(s, expected) > 4<<20 {
			continue
		}
		if votes > most || votes == most && distance(s, expected) < distance(best, expected) {
			best, most = s, votes
		}
	}
	return best, most > 0
}
