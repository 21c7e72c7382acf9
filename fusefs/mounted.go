package fusefs

import "github.com/yesterfs/yesterfs/fusefs/internal/mountpoint"

// StoreOn returns the [Options].Location of the store that any process has mounted
// on dir, or "" if there is none. It does not wait for that process.
func StoreOn(dir string) string { return mountpoint.StoreOn(dir) }

// Mounted is a store that some process has mounted.
type Mounted struct {
	Dir      string
	Location string // as in [Options]
}

// Mounts returns every mounted store, without touching any of them.
func Mounts() (all []Mounted) {
	for _, m := range mountpoint.Stores() {
		all = append(all, Mounted{m.Dir, m.Source})
	}
	return all
}
