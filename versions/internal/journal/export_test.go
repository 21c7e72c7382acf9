package journal

import "testing"

// LimitEntries lowers the size of an entry's files for one test, which cannot be parallel.
func LimitEntries(t *testing.T, size int) {
	was, wasPart, wasInMemory := maxEntry, partSize, inMemory
	maxEntry, partSize, inMemory = int64(size), int64(size/2), size/8
	t.Cleanup(func() { maxEntry, partSize, inMemory = was, wasPart, wasInMemory })
}
