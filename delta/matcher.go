package delta

import (
	"cmp"
	"errors"
	"math/bits"
	"slices"
)

// A Matcher finds signed blocks in other data. It is safe for concurrent use.
type Matcher struct {
	baseSize, blockSize int
	salt                uint64
	blocks              []block // in base order
	bySum               []int   // the full blocks, ordered by their sums
	short               []int   // the others, each the last of its piece
	filter              []uint64
	leaving             [256]uint64 // what each byte takes with it out of the window
}

type block struct {
	blockSum
	from, size int
}

// NewMatcher returns a Matcher whose base is the signed pieces, one after the
// other. All pieces that are not empty must have the same salt and block size.
func NewMatcher(sigs ...Signature) (*Matcher, error) {
	m := new(Matcher)
	for _, sig := range sigs {
		if sig.size == 0 {
			continue
		}
		if m.baseSize == 0 {
			m.blockSize, m.salt = sig.blockSize, sig.salt
		}
		if sig.blockSize != m.blockSize || sig.salt != m.salt {
			return nil, errors.New("signatures differ in block size or salt: sign all pieces of one base alike")
		}
		for i, sum := range sig.sums {
			size := min(m.blockSize, sig.size-i*m.blockSize)
			if size == m.blockSize {
				m.bySum = append(m.bySum, len(m.blocks))
			} else {
				m.short = append(m.short, len(m.blocks))
			}
			m.blocks = append(m.blocks, block{sum, m.baseSize, size})
			m.baseSize += size
		}
	}
	slices.SortFunc(m.bySum, func(i, j int) int {
		return cmp.Or(m.compare(i, m.blocks[j].blockSum), cmp.Compare(i, j))
	})
	// At 256 bits or more for each block, few windows get past the filter.
	m.filter = make([]uint64, 4<<bits.Len(uint(len(m.bySum))))
	for _, i := range m.bySum {
		word, bit := m.filterBit(m.blocks[i].weak)
		*word |= bit
	}
	power := uint64(1)
	for square, n := uint64(multiplier), m.blockSize; n > 0; square, n = square*square, n>>1 {
		if n&1 != 0 {
			power *= square
		}
	}
	for c := range m.leaving {
		m.leaving[c] = uint64(c) * power
	}
	return m, nil
}

func (m *Matcher) compare(i int, sum blockSum) int {
	return cmp.Or(cmp.Compare(m.blocks[i].weak, sum.weak), cmp.Compare(m.blocks[i].strong, sum.strong))
}

func (m *Matcher) filterBit(weak uint32) (word *uint64, bit uint64) {
	return &m.filter[int(weak>>6)&(len(m.filter)-1)], 1 << (weak & 63)
}

// Diff returns a delta from the signed base to target, whose literals alias
// target. Full blocks are found at any offset. A short block is found next to
// a neighbour that was found, and at the end of target. Among equal blocks the
// one that continues the previous match is preferred.
func (m *Matcher) Diff(target []byte) Delta {
	var matches []Match
	at := 0
	take := func(i, start int) {
		b := m.blocks[i]
		matches = append(matches, Match{Base: b.from, Target: start, Len: b.size})
		at = start + b.size
	}
	patience := 16 + 2*len(target)/max(m.blockSize, 1)
	for next := 0; at < len(target); next++ {
		if m.isAt(next, target, at) {
			take(next, at)
			continue
		}
		i, start := m.slide(target, at, &patience)
		if i < 0 {
			break
		}
		if i > 0 {
			if before := start - m.blocks[i-1].size; before >= at && m.isAt(i-1, target, before) {
				take(i-1, before)
			}
		}
		take(i, start)
		next = i
	}
	for _, i := range m.short {
		if start := len(target) - m.blocks[i].size; start >= at && m.isAt(i, target, start) {
			take(i, start)
		}
	}
	return fromMatches(m.baseSize, target, matches)
}

// isAt reports whether there is a block i and target has it at offset at.
func (m *Matcher) isAt(i int, target []byte, at int) bool {
	if i >= len(m.blocks) || m.blocks[i].size > len(target)-at {
		return false
	}
	b := m.blocks[i]
	window := target[at : at+b.size]
	return strongSum(window, m.salt) == b.strong && weakSum(polynomial(window)) == b.weak
}

// slide moves a window over target from offset at, and returns the first full
// block it meets and where, or -1. Each weak sum that proves false costs one
// unit of patience, and without patience it gives up: a signature made to
// collide must not cost a strong sum for every byte.
func (m *Matcher) slide(target []byte, at int, patience *int) (index, start int) {
	size := m.blockSize
	if len(m.bySum) == 0 || size > len(target)-at {
		return -1, 0
	}
	for state := polynomial(target[at : at+size]); ; at++ {
		weak := weakSum(state)
		if word, bit := m.filterBit(weak); *word&bit != 0 {
			k, _ := slices.BinarySearchFunc(m.bySum, blockSum{weak: weak}, m.compare)
			if k < len(m.bySum) && m.blocks[m.bySum[k]].weak == weak {
				sum := blockSum{weak, strongSum(target[at:at+size], m.salt)}
				if k, ok := slices.BinarySearchFunc(m.bySum, sum, m.compare); ok {
					return m.bySum[k], at
				}
				if *patience--; *patience < 0 {
					return -1, 0
				}
			}
		}
		if at+size == len(target) {
			return -1, 0
		}
		state = (state + (uint64(target[at+size]) - m.leaving[target[at]])) * multiplier
	}
}
