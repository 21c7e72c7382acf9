package fusefs

import "github.com/yesterfs/yesterfs/fusefs/internal/mountpoint"

// StoreOn returns the [Options].Location of the store that any process has mounted
// on dir, or "" if there is none. It does not wait for that process.
func StoreOn(dir string) string { return mountpoint.StoreOn(dir) }
