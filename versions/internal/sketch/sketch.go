// Package sketch tells how alike two files are from 128 bytes about each, so that
// a rename with an edit can be proved without both files at hand.
package sketch

import (
	"encoding/binary"
	"math"
)

const (
	// Sample is how much of a file's start a sketch looks at.
	Sample = 64 << 10
	// Bins is the number of values in a sketch.
	Bins = 64
)

// Sketch is a min-hash: every window of the data is hashed into one bin, which
// keeps a fingerprint of the least hash. An empty bin is 0.
type Sketch [Bins]uint16

// Of sketches the start of a file. Short windows suit small files, but would make
// all long texts in one language look alike; so only sketches made for sizes on
// the same side of 1 KiB can be compared.
func Of(data []byte, size int) (s Sketch) {
	data = data[:min(len(data), Sample)]
	var least [Bins]uint64
	for i := range least {
		least[i] = math.MaxUint64
	}
	gap := 0
	if size >= 1<<10 {
		gap = 12
	}
	for i := 0; i+2*gap+8 <= len(data); i++ {
		h := binary.LittleEndian.Uint64(data[i:])*0x9e3779b97f4a7c15 +
			binary.LittleEndian.Uint64(data[i+gap:])*0xc2b2ae3d27d4eb4f +
			binary.LittleEndian.Uint64(data[i+2*gap:])*0x165667b19e3779f9
		h = (h ^ h>>32) * 0xd6e8feb86659fd93
		least[h>>58] = min(least[h>>58], h)
	}
	for i, h := range least {
		if h != math.MaxUint64 {
			s[i] = uint16(h>>16) | 1
		}
	}
	return s
}

// Likeness estimates the share of all windows that two files have in common.
func Likeness(a, b *Sketch) float64 {
	same, used := 0, 0
	for i := range a {
		if a[i] != 0 || b[i] != 0 {
			if used++; a[i] == b[i] {
				same++
			}
		}
	}
	return float64(same) / float64(max(used, 1))
}
