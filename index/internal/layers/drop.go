package layers

// DropCache frees the cached pages of all open segments.
func DropCache() {
	for i := range pageCache {
		pageCache[i].Store(nil)
	}
}
