package index

import "github.com/yesterfs/yesterfs/index/internal/layers"

// DropCache frees the pages that all open indexes keep in memory. It may run
// concurrently with queries.
func DropCache() { layers.DropCache() }
