package mountpoint

import (
	"os"
	"slices"
)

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

// Stores returns the mounts of yesterfs, and none if the table cannot be read.
func Stores() []Mount {
	table, _ := os.ReadFile(tablePath)
	return slices.DeleteFunc(parseTable(string(table)), func(m Mount) bool { return m.Type != fsType || m.Source == subtype })
}
