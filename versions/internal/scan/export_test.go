package scan

import "testing"

// LimitContent lowers the limit of a file's list of chunks for one test, which cannot be parallel.
func LimitContent(t *testing.T, size int) {
	was := maxContent
	maxContent = size
	t.Cleanup(func() { maxContent = was })
}
