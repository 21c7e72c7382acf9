package delta

import (
	"encoding/binary"
	"math/bits"
)

// end is the target offset just past m.
func (m Match) end() int { return m.Target + m.Len }

// shift names the diagonal that m lies on: base offset minus target offset.
func (m Match) shift() int { return m.Base - m.Target }

// from returns m with its start moved along its diagonal to target offset at.
func (m Match) from(at int) Match {
	return Match{Base: at + m.shift(), Target: at, Len: m.end() - at}
}

func word(b []byte, at int) uint64 { return binary.LittleEndian.Uint64(b[at : at+8]) }

// commonPrefix counts the equal bytes at the start of a and b.
func commonPrefix(a, b []byte) int {
	const narrow, wide = 32, 256
	n := min(len(a), len(b))
	i := 0
	for i+8 <= n {
		if x := word(a, i) ^ word(b, i); x != 0 {
			return i + bits.TrailingZeros64(x)/8
		}
		if i += 8; i == narrow {
			// The match is a long one: let the runtime's vector compare run ahead.
			for i+wide <= n && string(a[i:i+wide]) == string(b[i:i+wide]) {
				i += wide
			}
		}
	}
	for i < n && a[i] == b[i] {
		i++
	}
	return i
}

// commonSuffix counts the equal bytes at the end of a and b.
func commonSuffix(a, b []byte) int {
	n := min(len(a), len(b))
	a, b = a[len(a)-n:], b[len(b)-n:]
	i := n
	for ; i >= 8; i -= 8 {
		if x := word(a, i-8) ^ word(b, i-8); x != 0 {
			return n - i + bits.LeadingZeros64(x)/8
		}
	}
	for i > 0 && a[i-1] == b[i-1] {
		i--
	}
	return n - i
}
