package delta

import (
	"slices"
	"sync"
)

// The search has two passes. The coarse one follows diagonals and, when it
// loses them, asks a sparse table of the whole base. The fine one revisits each
// gap that is left with a dense table of the part of the base that the gap
// replaced. The shortest copies allowed are those that cost less than the
// literals they replace would after compression.
const (
	coarseKey     = 16      // bytes hashed
	coarseLogStep = 3       // the densest sampling, used for small bases
	coarseSamples = 1 << 13 // the most samples, until they would be over 128 bytes apart
	coarseMin     = 48      // shortest copy

	fineKey     = 12
	fineSamples = 1 << 10
	fineMin     = 16
	fineGap     = 28  // shortest gap worth a table
	fineMargin  = 256 // how far the table reaches beyond the replaced part

	diagonalMin = 12  // shortest copy that needs no offset
	lookahead   = 32  // how far a diagonal is followed before a table is asked
	anchorMin   = 256 // shortest match whose diagonal is worth returning to
	skipLog     = 7   // a step grows by a byte for every 1<<skipLog without a match
	maxSkip     = 61
)

// Diff returns a byte-level delta from base to target, in time linear in their
// sizes. Its literals alias target. The delta is tuned to be small once its
// encoding is compressed, so short matches stay literals.
func Diff(base, target []byte) Delta { return Refine(base, target, nil) }

// Refine is [Diff] with a head start: it extends the seeds byte by byte and
// searches only the gaps between them. Seeds may come in any order, overlap or
// be wrong, since each is checked against the bytes.
func Refine(base, target []byte, seeds []Match) Delta {
	s := searches.Get().(*search)
	s.base, s.target = base, target

	s.table.reset(0, len(base), coarseKey, coarseLogStep, max(coarseSamples, len(base)>>6))
	s.plant(seeds)
	s.eachGap(func(next Match) { s.scan(next, coarseMin) })
	s.eachGap(s.scanClosely)
	d := fromMatches(len(base), target, s.found)

	s.base, s.target = nil, nil
	searches.Put(s)
	return d
}

var searches = sync.Pool{New: func() any { return new(search) }}

// A search holds the state of one call of Refine, and its memory between calls.
type search struct {
	base, target []byte
	table        table
	found        []Match // in target order, without overlap
	spare        []Match
}

// last returns the latest match, or an empty one at the start of both strings.
func (s *search) last() Match {
	if len(s.found) == 0 {
		return Match{}
	}
	return s.found[len(s.found)-1]
}

// plant starts the search with the seeds that prove true, grown to full length.
func (s *search) plant(seeds []Match) {
	s.found, s.spare = s.found[:0], s.spare[:0]
	for _, m := range seeds {
		if m.Len > 0 && m.Base >= 0 && m.Base < len(s.base) && m.Target >= 0 && m.Target < len(s.target) {
			m.Len = min(m.Len, len(s.target)-m.Target)
			s.spare = append(s.spare, m)
		}
	}
	slices.SortFunc(s.spare, byTarget)
	for _, seed := range s.spare {
		done := s.last().end()
		if seed.end() <= done {
			continue
		}
		seed = seed.from(max(seed.Target, done))
		if m := s.grow(seed.Target, seed.shift(), done, len(s.target)); m.Len >= coarseMin {
			s.accept(m)
		}
	}
}

// eachGap passes over the matches found so far. For every gap it calls visit
// with the match after the gap, the one before it being s.last(). The ends of
// the two strings count as an empty match.
func (s *search) eachGap(visit func(next Match)) {
	known := append(s.found, Match{Base: len(s.base), Target: len(s.target)}) //nolint:gocritic // the buffers swap
	s.found, s.spare = s.spare[:0], known
	for _, next := range known {
		if next.Target-s.last().end() >= diagonalMin {
			visit(next)
		}
		if next.Len > 0 {
			s.found = append(s.found, next)
		}
	}
}

// scanClosely searches the gap before next in the stretch of the base that lies
// between its neighbours, or failing that near the one before it.
func (s *search) scanClosely(next Match) {
	prev := s.last()
	gap := next.Target - prev.end()
	if gap < fineGap {
		return
	}
	lo, hi := prev.Base+prev.Len, next.Base
	if hi < lo || hi-lo > 4*gap+fineMargin {
		hi = lo + gap
	}
	margin := min(fineMargin, 8*gap)
	s.table.reset(max(lo-margin, 0), min(hi+margin, len(s.base)), fineKey, 0, fineSamples)
	s.scan(next, fineMin)
}

// scan finds matches in the gap before next. One that leaves the diagonal must
// be at least minLen long.
func (s *search) scan(next Match, minLen int) {
	anchor := s.last().shift()
	for {
		prev := s.last()
		m := s.resume(prev.end(), next.Target, prev.shift())
		if m.Len < anchorMin {
			if other := s.lookUp(prev.end(), next.Target, anchor, minLen, m); other.Len > 0 {
				m = other
			}
		}
		if m.Len == 0 {
			return
		}
		s.accept(m)
		if m.Len >= anchorMin {
			anchor = m.shift()
		}
	}
}

// resume looks for a match on a diagonal that starts shortly after target
// offset lo, as one does after bytes were overwritten in place.
func (s *search) resume(lo, hi, shift int) Match {
	stop := min(lo+lookahead, hi-8, len(s.base)-shift-8)
	for at := lo; at <= stop; at += 4 {
		if word(s.target, at) == word(s.base, at+shift) {
			if m := s.grow(at, shift, lo, hi); m.Len >= diagonalMin {
				return m
			}
		}
	}
	return Match{}
}

// lookUp returns the first match in target[lo:hi] that the table or the
// diagonal anchor leads to. If a rival is given, the match must start before
// it and reach further.
func (s *search) lookUp(lo, hi, anchor, minLen int, rival Match) Match {
	t, base, target := &s.table, s.base, s.target
	stop := hi - t.keyLen
	if rival.Len > 0 {
		if rival.Len >= 2*minLen {
			return Match{}
		}
		stop = min(stop, rival.Target)
	}
	if lo <= stop && !t.filled {
		t.fill(base)
	}
	// The longer nothing matches, the longer the steps. They are odd, so that
	// they come to meet the table's samples, which are a power of two apart.
	for at := lo; at <= stop; at += min((at-lo)>>skipLog, maxSkip) | 1 {
		var best Match
		if from := at + anchor; from >= 0 && from <= len(base)-8 && word(base, from) == word(target, at) {
			best = s.grow(at, anchor, lo, hi)
		}
		if from := t.find(hashKey(target, at, t.keyLen)); from >= 0 && from != at+anchor {
			if m := s.grow(at, from-at, lo, hi); m.Len > best.Len {
				best = m
			}
		}
		if best.Len >= minLen && best.end() > rival.end() {
			return best
		}
	}
	return Match{}
}

// grow returns the longest match within target[lo:hi] that touches offset at
// and lies on the given diagonal.
func (s *search) grow(at, shift, lo, hi int) Match {
	from := at + shift
	if from < 0 || from > len(s.base) {
		return Match{}
	}
	back := commonSuffix(s.base[:from], s.target[lo:at])
	return Match{Base: from - back, Target: at - back, Len: back + commonPrefix(s.base[from:], s.target[at:hi])}
}

// accept records m. Short matches just before it that were a detour, because m
// covers their bytes too, make way for it.
func (s *search) accept(m Match) {
	for len(s.found) > 0 {
		prev := s.last()
		if prev.end() < m.Target || prev.Len > anchorMin {
			break
		}
		floor := 0
		if n := len(s.found); n > 1 {
			floor = s.found[n-2].end()
		}
		start := m.Target - commonSuffix(s.base[:m.Base], s.target[max(floor, prev.Target-anchorMin):m.Target])
		if start-prev.Target >= 4 || start == m.Target {
			break
		}
		m, s.found = m.from(start), s.found[:len(s.found)-1]
	}
	s.found = append(s.found, m)
}
