// Package chunker cuts a file where its content says so, so that an insertion
// changes only the chunks around it.
package chunker

import (
	"encoding/binary"

	"github.com/yesterfs/yesterfs/index"
)

// Chunks are about 128 KiB. Past relaxAt a cut is eight times as likely, so that
// few are forced at Max, where content has no say.
const (
	Min     = 64 << 10
	relaxAt = 192 << 10
	Max     = index.MaxChunk
)

// Gear is the table of a gear hash: h = h<<1 + Gear[byte].
type Gear [256]uint64

// SeedSize is the number of random bytes in a Gear.
const SeedSize = 256 * 8

// NewGear reads a table from SeedSize bytes.
func NewGear(seed []byte) *Gear {
	var g Gear
	for i := range g {
		g[i] = binary.LittleEndian.Uint64(seed[8*i:])
	}
	return &g
}

// Cut returns the length of the first chunk of data, which must hold at least
// Max bytes or else all that is left.
func (g *Gear) Cut(data []byte) int {
	n := min(len(data), Max)
	if n <= Min {
		return n
	}
	var h uint64
	for _, b := range data[Min-64 : Min] {
		h = h<<1 + g[b]
	}
	split := min(n, relaxAt)
	at, h := g.seek(data[Min:split], h, 1<<(64-16))
	if at > 0 {
		return Min + at
	}
	if at, _ = g.seek(data[split:n], h, 1<<(64-13)); at > 0 {
		return split + at
	}
	return n
}

// seek returns the number of bytes after which the hash first falls below limit, or 0.
func (g *Gear) seek(data []byte, h, limit uint64) (int, uint64) {
	_ = g[0]
	i := 0
	for ; i+4 <= len(data); i += 4 {
		d := (*[4]byte)(data[i:])
		h0 := h<<1 + g[d[0]]
		h1 := h0<<1 + g[d[1]]
		h2 := h1<<1 + g[d[2]]
		h3 := h2<<1 + g[d[3]]
		if h0 < limit || h1 < limit || h2 < limit || h3 < limit {
			break
		}
		h = h3
	}
	for ; i < len(data); i++ {
		if h = h<<1 + g[data[i]]; h < limit {
			return i + 1, h
		}
	}
	return 0, h
}
