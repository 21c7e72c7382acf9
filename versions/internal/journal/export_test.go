package journal

import "testing"

// LimitEntries lowers the limit of an entry's size for one test, which cannot be parallel.
func LimitEntries(t *testing.T, size int) {
	was := maxEntry
	maxEntry = size
	t.Cleanup(func() { maxEntry = was })
}
