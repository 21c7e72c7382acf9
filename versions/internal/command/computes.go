package command

import (
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Computes reports whether a store on a backend is written where it lies, so that making
// reverse deltas moves no data over a network.
func Computes(backend storage.Backend, plain bool) bool {
	_, atCentre := backend.(*remote.Client)
	return backend.Properties().Local || atCentre && plain
}
