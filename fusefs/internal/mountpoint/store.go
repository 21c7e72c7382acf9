package mountpoint

// StoreOn returns the location of the store that is mounted on dir, or "".
func StoreOn(dir string) string {
	dir, err := resolve(dir)
	if err != nil {
		return ""
	}
	if m, mounted, _ := at(dir); mounted && m.Type == fsType && m.Source != subtype {
		return m.Source
	}
	return ""
}
