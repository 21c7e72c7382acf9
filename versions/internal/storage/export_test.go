package storage

import (
	"testing"
	"time"
)

// Held adds up the spans, apart from the cache's own accounts.
func (r *ReadAhead) Held() (bytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, f := range r.files {
		for _, s := range f.spans {
			bytes += s.end - s.start
		}
	}
	return bytes
}

// HurryLeases makes signs of life frequent, and a lease lapse after the given time, for one test.
func HurryLeases(t *testing.T, lapse time.Duration) {
	interval, before := beatInterval, leaseLapse
	beatInterval, leaseLapse = 20*time.Millisecond, lapse
	t.Cleanup(func() { beatInterval, leaseLapse = interval, before })
}
