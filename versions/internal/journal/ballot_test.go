package journal

import "testing"

func FuzzParseBallot(f *testing.F) {
	f.Add("0000000007,ID,")
	f.Add("0000000007,ID,0000000001-cc7271f2b4d266382deec3a4f03a3988-full,creating 2009-07-21T00:00:00Z")
	f.Fuzz(func(t *testing.T, name string) {
		// Ballots rank by name, so the next round's must come later.
		if b, ok := parseBallot(name); ok && (ballot{round: b.round + 1}).name() <= name {
			t.Errorf("%q is not outranked by the next round", name)
		}
	})
}
