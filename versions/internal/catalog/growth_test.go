package catalog

import "testing"

// Each night a rotation gives every name a new file, which has had all the names before it.
func TestTheHistoryOfARotatedLogCostsInProportionToItsLength(t *testing.T) {
	w := newWorld(t)
	costAfter := func(nights int64) float64 {
		for night := int64(len(w.kept)); night < nights; night++ {
			if night > 1 {
				w.move("log.1", "log.2")
			}
			if night > 0 {
				w.move("log", "log.1")
			}
			w.write("log", night+1)
			w.backup()
		}
		return testing.AllocsPerRun(1, func() {
			if got := len(w.list("log.2", "")); int64(got) != nights-2 {
				t.Fatalf("%d nights leave %d versions", nights, got)
			}
		})
	}
	if short, long := costAfter(24), costAfter(96); long > 6*short {
		t.Errorf("four times the history takes %.0f allocations, against %.0f", long, short)
	}
}
