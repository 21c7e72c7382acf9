package catalog

import (
	"fmt"
	"slices"
	"testing"
)

func TestChangesBelowAreThoseOfTheWholeTree(t *testing.T) {
	for seed := range uint64(10) {
		w := randomWorld(t, seed)
		for _, to := range w.numbers() {
			for _, from := range append(w.numbers(), 0) {
				all, err := New(w.x).Changes(t.Context(), from, to)
				for _, path := range []string{"a", "b", "a/b"} {
					lines := func(changes []Change) (lines []string) {
						for _, c := range changes {
							if Below(c.Path, path) || c.Kind == Renamed && Below(c.OldPath, path) {
								lines = append(lines, fmt.Sprintf("%c %s %s", c.Kind, c.OldPath, c.Path))
							}
						}
						return lines
					}
					below, belowErr := New(w.x).ChangesBelow(t.Context(), path, from, to)
					if err != nil || belowErr != nil {
						t.Fatal(err, belowErr)
					}
					w.same(fmt.Sprintf("seed %d, %s from %d to %d", seed, path, from, to), lines(all), lines(below))
				}
			}
		}
	}
}

func TestAReplacedFileComesBeforeThePastOfItsReplacement(t *testing.T) {
	w := newWorld(t)
	w.write("report", 1)
	w.write("draft", 2)
	w.backup()
	w.move("draft", "report")
	w.write("report", 3)
	w.backup()
	c := New(w.x)
	var sizes []int64
	err := c.Recent("report", func(v Version) (bool, error) {
		sizes = append(sizes, v.Size)
		return true, nil
	})
	then, thenErr := c.At("report", &c.points[0])
	if err != nil || thenErr != nil || !slices.Equal(sizes, []int64{3, 1, 2}) || then.Size != 1 {
		t.Errorf("got %v and %+v, %v, %v", sizes, then, err, thenErr)
	}
}
