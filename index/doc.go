// Package index answers questions about a store without reading its data:
// which points there are, what a folder held at one of them, where a file has
// been, and where each chunk lies.
//
// An [Index] is a few bbolt files that are derived from the store's log. The log is
// a sequence of [Change] values, and applying one is the only way an index changes.
// A published file is never written again: a writer takes a draft, applies changes
// to it and renames a new file into place, so readers need no lock.
//
//	draft, _ := old.Draft(dir)
//	draft.Apply(&index.Change{Points: points, Entries: entries})
//	fresh, _ := draft.Publish(filepath.Join(dir, "index.db"), position, 0)
//	entry, found, _ := fresh.Lookup(index.RootID, "report.odt", points[0].Number)
//
// [Index.Publish] writes one file that holds everything. [Index.Save] writes about
// what has changed, and refers to the files that hold the rest.
//
// Queries may run concurrently with each other, but not with Apply, Publish, Save or
// Close. Every byte is distrusted: damage gives an error that matches [ErrCorrupt].
//
// This is the layer under package versions, which is the one for reading and writing
// a store: only that keeps an index in step with its log. The encoding of a Change
// belongs to the store format. The layout of an index file does not, and a release may
// refuse another's. Structs may gain fields, so write their literals with field names.
package index

import (
	"errors"
	"fmt"

	"github.com/yesterfs/yesterfs/index/internal/layers"
)

var (
	// ErrCorrupt means that an index or a change is not what was written.
	ErrCorrupt = layers.ErrCorrupt
	// ErrUnknownRecord means that a change holds a kind of record from a later release.
	ErrUnknownRecord = errors.New("the log holds a kind of record that this release does not know; upgrade yesterfs")
)

// Limits of format 1.
const (
	// MaxName is the length in bytes of the longest name of an entry.
	MaxName = 1024
	// MaxChunk is the size of the largest chunk.
	MaxChunk = 256 << 10
	// MaxBases is the number of chunks that one delta may copy from.
	MaxBases = 8
	// MaxPoint is the highest number of a point.
	MaxPoint = 1<<26 - 1
	// MaxID is the highest number of a file, a chunk or a pack.
	MaxID = 1<<40 - 1
	// MaxXattrs is the size of all the extended attributes of one entry.
	MaxXattrs = 1 << 20
	// MaxContent is the size of one file's encoded list of chunks.
	MaxContent = 32 << 20
)

func corrupt(what string) error { return fmt.Errorf("%w: %s", ErrCorrupt, what) }
