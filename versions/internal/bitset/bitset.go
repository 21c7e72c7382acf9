// Package bitset is a set of chunk or file numbers. The numbers cluster, but
// pruning leaves wide gaps, so only the words in use are kept.
package bitset

import (
	"math/bits"

	"github.com/yesterfs/yesterfs/index"
)

// Set must be made with make or a literal.
type Set map[uint64]uint64

// Add puts n in the set, and reports whether it was new.
func (s Set) Add(n uint64) bool {
	word, bit := s[n/64], uint64(1)<<(n%64)
	s[n/64] = word | bit
	return word&bit == 0
}

// Remove takes n out of the set.
func (s Set) Remove(n uint64) {
	if s[n/64] &^= 1 << (n % 64); s[n/64] == 0 {
		delete(s, n/64)
	}
}

// Has reports whether n is in the set.
func (s Set) Has(n uint64) bool { return s[n/64]&(1<<(n%64)) != 0 }

// AddChunks puts every chunk of a file in the set.
func (s Set) AddChunks(c index.Content) {
	for id := range c.Chunks() {
		s.Add(id)
	}
}

// HasAny reports whether some chunk of a file is in the set.
func (s Set) HasAny(c index.Content) bool {
	if len(s) == 0 {
		return false
	}
	for id := range c.Chunks() {
		if s.Has(id) {
			return true
		}
	}
	return false
}

// AddAll puts all of another set in the set.
func (s Set) AddAll(other Set) {
	for i, word := range other {
		s[i] |= word
	}
}

// Len returns how many numbers are in the set.
func (s Set) Len() (n int) {
	for _, word := range s {
		n += bits.OnesCount64(word)
	}
	return n
}
