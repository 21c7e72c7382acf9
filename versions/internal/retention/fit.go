package retention

import (
	"slices"
	"sort"
)

// fits is the reason of a point that stays only while the store is small enough.
const fits = "fits"

// Fit removes the oldest of the points that stay only because they fit, until the
// size that sizeWithout gives is at most MaxSize, and no fewer than atLeast. If
// removing them all is not enough, it changes nothing and returns false with that size.
func (o *Rules) Fit(verdicts []Verdict, atLeast int, sizeWithout func(goes func(position int) bool) int64) (int64, bool) {
	var candidates []int
	last := -1 // It stays even if the newest point is removed by name.
	for i, v := range verdicts {
		if len(v.Reasons) > 0 {
			last = i
		}
		if slices.Contains(v.Reasons, fits) {
			candidates = append(candidates, i)
		}
	}
	candidates = slices.DeleteFunc(candidates, func(i int) bool { return i == last })
	size := func(n int) int64 {
		return sizeWithout(func(i int) bool {
			_, chosen := slices.BinarySearch(candidates[:n], i)
			return chosen || len(verdicts[i].Reasons) == 0
		})
	}
	if least := size(len(candidates)); least > o.MaxSize || atLeast > len(candidates) {
		return least, false
	}
	n := sort.Search(len(candidates), func(n int) bool { return n >= atLeast && size(n) <= o.MaxSize })
	for _, i := range candidates[:n] {
		verdicts[i].Reasons = nil
	}
	return 0, true
}
