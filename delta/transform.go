package delta

import (
	"cmp"
	"slices"
)

// Invert returns the delta that rebuilds old, the base of forward, from the
// target of forward. It searches nothing: whatever forward copied is copied
// back, in as few pieces as possible, and the rest of old becomes literals,
// which alias old.
func Invert(forward Delta, old []byte) (Delta, error) {
	if err := forward.checkBase(len(old)); err != nil {
		return Delta{}, err
	}
	matches := forward.Matches()
	for i, m := range matches {
		matches[i] = Match{Base: m.Target, Target: m.Base, Len: m.Len}
	}
	slices.SortFunc(matches, byTarget)
	return fromMatches(forward.Size, old, cover(matches)), nil
}

func byTarget(a, b Match) int {
	return cmp.Or(cmp.Compare(a.Target, b.Target), cmp.Compare(b.Len, a.Len), cmp.Compare(a.Base, b.Base))
}

// cover reduces matches, sorted by target offset, to the fewest that cover the
// same bytes of the target without overlap. It works in place.
func cover(matches []Match) []Match {
	kept, at := matches[:0], 0
	for i := 0; i < len(matches); {
		best := matches[i]
		at = max(at, best.Target)
		for ; i < len(matches) && matches[i].Target <= at; i++ {
			if matches[i].end() > best.end() {
				best = matches[i]
			}
		}
		if best.end() > at {
			kept = append(kept, best.from(at))
			at = best.end()
		}
	}
	return kept
}

// Compose returns the delta from A to C, given first from A to B and second
// from B to C. It needs none of the three. Its literals alias those of first
// and second.
func Compose(first, second Delta) (Delta, error) {
	if err := first.check(); err != nil {
		return Delta{}, err
	}
	if err := second.checkBase(first.Size); err != nil {
		return Delta{}, err
	}
	d := Delta{BaseSize: first.BaseSize, Ops: make([]Op, 0, len(first.Ops)+len(second.Ops))}
	for _, op := range second.Ops {
		if op.Data != nil {
			d.add(op)
			continue
		}
		for part := range first.opsIn(op.From, op.Len) {
			d.add(part)
		}
	}
	return d, nil
}
