package intake

import (
	"context"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/sketch"
)

// Sink takes the chunks that a Source reads.
type Sink interface {
	// Put is given every piece of every file that is read, one call at a time.
	Put(*Piece) error
	// Sketches returns sketch.Of(data, len(data)) for chunks of the newest point,
	// and a zero sketch for one that is damaged, or too costly to fetch.
	Sketches(ctx context.Context, chunks []uint64) ([]sketch.Sketch, error)
}

// Piece is one chunk of a file that is being read. One that is Stored may lack its Hash and Data.
type Piece struct {
	ID     uint64
	Hash   index.Hash
	Data   []byte // valid during Put only
	Offset int64  // in the file
	File   *File
	Status Status
}

// Status says what a store needs of a piece.
type Status int

const (
	// Stored means that the chunk is full in the store, or was put before.
	Stored Status = iota
	// New means that the store has never had it.
	New
	// Revived means that the store has it as a delta, or damaged, and needs it full.
	Revived
)

// File is one reading of one file; its pieces come in order.
type File struct {
	Size    int64
	Earlier []*index.State // files of the newest point that it may descend from, the likeliest first

	// A Source that has the bytes of Earlier[0] too sets these, which allow forward deltas.
	ReadEarlier func(p []byte, off int64) bool
	Kept        bitset.Set // the chunks of Earlier[0] that the file still has
}
