package recode

import (
	"cmp"
	"slices"

	"github.com/yesterfs/yesterfs/index"
)

// pair is a file of one point, and what replaced it in the next.
type pair struct {
	old, next index.State // next is zero if nothing did
	order     uint64
}

// pairsBetween returns the files whose content did not last from one point to
// another, each with its successor: itself, wherever it has moved, or else what
// took its place.
func pairsBetween(x *index.Index, from, to uint64) ([]pair, error) {
	var pairs []pair
	elsewhere := map[uint64]int{}
	err := x.Diff(from, to, func(before, after *index.Entry) error {
		if before == nil || before.Content == "" || after != nil && after.Content == before.Content {
			return nil
		}
		p := pair{old: before.State}
		if after != nil {
			p.next = after.State
		}
		if p.next.ID != p.old.ID {
			elsewhere[p.old.ID] = len(pairs)
		}
		pairs = append(pairs, p)
		return nil
	})
	if err == nil && len(elsewhere) > 0 {
		err = x.Diff(from, to, func(_, after *index.Entry) error {
			if after != nil {
				if i, ok := elsewhere[after.ID]; ok {
					pairs[i].next = after.State
				}
			}
			return nil
		})
	}
	pairs = slices.DeleteFunc(pairs, func(p pair) bool { return p.old.Content == p.next.Content })
	// New chunks are numbered in walk order, which is the order in which a copy
	// of the old point will want these deltas.
	for i := range pairs {
		for run := range pairs[i].next.Content.Runs() {
			pairs[i].order = max(pairs[i].order, run.First)
		}
	}
	slices.SortStableFunc(pairs, func(a, b pair) int { return cmp.Compare(a.order, b.order) })
	return pairs, err
}
