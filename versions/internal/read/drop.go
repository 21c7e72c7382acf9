package read

// DropCache frees all that the reader has cached. Reads that are under way go on.
func (r *Reader) DropCache() {
	r.cache.mu.Lock()
	r.cache.shared.Purge()
	r.cache.own.Purge()
	r.cache.mu.Unlock()
	if r.slow != nil {
		r.slow.ForgetAll()
	}
}
