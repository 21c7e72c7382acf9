package intake

import (
	"context"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// Source is where the tree of a new point comes from: a folder, or a point of another store.
type Source interface {
	// Read compares the tree with the store's newest point, gives the sink the chunks
	// of the files that differ, and describes the next point. It is called again if
	// another writer commits first.
	Read(ctx context.Context, store State, sink Sink) (*Point, error)
}

// Destination is the side that encodes a new point: this process, or a centre. Its
// methods are called one at a time, in the order below, after those of the Sink.
type Destination interface {
	Sink
	// Commit makes the point durable, and returns the size of the packs that it added.
	Commit(context.Context, *Point) (stored int64, err error)
	// Tidy frees the space that the point has made needless, and returns how many
	// older chunks it found to be damaged. If it fails the point is safe.
	Tidy(context.Context) (damaged int, err error)
}

// State is the store to which a point is about to be added.
type State struct {
	Index    *index.Index
	Keys     *seal.Keys
	Unusable bitset.Set // damaged chunks, which must be stored afresh if the point needs them
	// PackIntact, if not nil, is for NewNumbering. It finds the lost packs that Unusable does not cover.
	PackIntact func(pack uint64) (bool, error)
	// Far is set if a sketch of an old chunk costs a download of its frame.
	Far bool
}

// Point is what a Source adds to a store, apart from its chunks.
type Point struct {
	index.Point
	Next index.Counters
	// Records calls emit with the point's entries and places.
	Records func(emit func(*index.Change) error) error
	// Used, if not nil, holds the chunks that the entries use; other new ones are left out.
	Used bitset.Set
	// Check, if not nil, may refuse the index as it would be with the point.
	Check func(*index.Index) error
	// Committed, if not nil, is called as soon as the point is durable.
	Committed func()
	// ReadLive, if not nil, is as in recode.Aids.
	ReadLive func(file uint64, p []byte, off int64) bool
}
