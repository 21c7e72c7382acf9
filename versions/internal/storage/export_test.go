package storage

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
