package scan

import (
	"maps"
	"math"
	"testing"

	"github.com/yesterfs/yesterfs/index"
)

func FuzzNotesOfAPoint(f *testing.F) {
	f.Add("source 1 8f3a true false", uint64(math.MaxUint64))
	f.Add("source 1 a later form", uint64(0))
	f.Fuzz(func(t *testing.T, name string, volume uint64) {
		notes := notesOf(&index.Point{Users: []index.Owner{{ID: 0, Name: "source 2 1 true true"}, {ID: noteUser, Name: name}}})
		if len(notes) > 1 {
			t.Fatalf("a real user was taken for a note: %v", notes)
		}
		notes[index.MaxID] = provenance{volume: volume, checked: true}
		if again := notesOf(&index.Point{Users: appendNotes(nil, notes)}); !maps.Equal(again, notes) {
			t.Errorf("%v comes back as %v", notes, again)
		}
	})
}
