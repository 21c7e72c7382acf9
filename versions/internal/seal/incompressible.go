package seal

import (
	"bytes"
	"encoding/binary"
)

// Incompressible reports whether data looks compressed or encrypted already, as photos
// and videos do. Asking is some twenty times as quick as letting zstd find out. A wrong
// answer costs only space or time.
func Incompressible(data []byte) bool {
	return len(data) >= 16<<10 && evenlySpread(data) && !repeats(data)
}

// evenlySpread reports whether all byte values are about equally common, in a sample
// that is taken from all along the data.
func evenlySpread(data []byte) bool {
	const stripes, width, sampled = 64, 64, 64 * 64
	var counts [256]int
	for i := range stripes {
		for _, b := range data[(len(data)-width)*i/(stripes-1):][:width] {
			counts[b]++
		}
	}
	squares := 0
	for _, n := range counts {
		squares += n * n
	}
	// Random bytes give a mean of sampled²/256 + sampled, with a standard deviation of
	// 0.5%. Below 4% more, an entropy coder would save less than 1%.
	return squares < (sampled*sampled/256+sampled)*104/100
}

// repeats reports whether more than a hundredth of the data occurs in it twice. It looks
// only at what follows one byte value, which picks the same places in both copies.
func repeats(data []byte) bool {
	const anchor, tableBits = 0xa7, 11
	var seen [1 << tableBits]uint64
	places, repeated := 0, 0
	for {
		i := bytes.IndexByte(data, anchor)
		if i < 0 || len(data)-i < 8 {
			return 100*repeated > places
		}
		word := binary.LittleEndian.Uint64(data[i:])
		slot := &seen[word*0x9e3779b97f4a7c15>>(64-tableBits)]
		if places++; *slot == word {
			repeated++
		}
		*slot, data = word, data[i+8:]
	}
}
