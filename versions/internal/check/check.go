// Package check finds damage in a store, and mends what can be mended. [Verify]
// reads without a lock, and [Repair] is a writer. Both run a [Checker], which holds
// a few bits for each chunk and a record for each pack, and asks the index for the rest.
package check

import (
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Checker examines one state of a store.
type Checker struct {
	Repo  *repo.Repo
	Index *index.Index
	At    index.Position
	Meter *progress.Meter
	Quick bool // read no file data
	// choose, if not nil, picks the packs to read from those in use.
	choose func([]index.Pack) bitset.Set
	// sound holds the packs in which an earlier check of this run found nothing, and
	// spares them a second reading. A check that starts over then catches up with a writer.
	sound bitset.Set

	deltaBytes int64  // that the deltas stand for
	nextPack   uint64 // the lowest number that Index has not given out
	Report
}

// Report is what a check found.
type Report struct {
	Problems []string // damage to the store's own files
	Notes    []string // what is odd, but no damage
	Losses   []Loss
	Bad      bitset.Set // chunks that cannot be read
	Chunks   int64
	Bytes    int64 // of the packs read

	mendable  []index.Pack // damaged, but whole with their parity
	badPacks  []index.Pack // lost, or damaged beyond their parity
	garbled   []index.Pack // those of badPacks that are neither missing nor cut short
	resized   []index.Pack // those of badPacks whose size has changed, with the new one
	returned  []index.Pack // whole, with its true size, after repair had recorded it as lost
	noParity  []index.Pack
	badParity []index.Pack
	logState
}

// Run checks everything.
func (c *Checker) Run(ctx context.Context) error {
	c.Meter.Stage("checking the log", 0, 0)
	for _, step := range []func(context.Context) error{c.checkConfig, c.checkLog, c.checkData} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

// readerCache is enough for the frames that neighbouring deltas share.
const readerCache = 24 << 20

// checkData checks the packs, the chunks and the files that they make up.
func (c *Checker) checkData(ctx context.Context) error {
	// A cache that is already warm could hide what has happened to the store since.
	reader := read.New(c.Repo, readerCache)
	defer reader.Close()
	c.Bad, c.nextPack = bitset.Set{}, c.Index.Summary().Next.Pack
	packs, err := c.checkPacks(ctx)
	if err != nil {
		return err
	}
	if err := c.checkChunks(ctx, reader, packs); err != nil {
		return err
	}
	if err := c.checkDeltas(ctx, reader); err != nil {
		return err
	}
	return c.checkFiles(ctx)
}

// readsAll reports whether the check reads every pack and rebuilds every delta.
func (c *Checker) readsAll() bool { return !c.Quick && c.choose == nil }

// marks returns the change that brings an index into line with the report. It may
// set marks of damage, and may clear them.
func (r *Report) marks(x *index.Index, maySet, mayClear bool) (*index.Change, error) {
	change := &index.Change{}
	for _, whole := range r.returned {
		p, found, err := x.Pack(whole.ID)
		if err != nil {
			return nil, err
		}
		if p.Size = whole.Size; found {
			change.Packs = append(change.Packs, p)
		}
	}
	if marked, err := x.Damaged(); err != nil || len(marked)+len(r.Bad) == 0 {
		return change, err
	}
	return change, x.EachChunk(func(chunk *index.Chunk) error {
		switch bad := r.Bad.Has(chunk.ID); {
		case bad && !chunk.Damaged && maySet:
			change.Damaged = append(change.Damaged, chunk.ID)
		case !bad && chunk.Damaged && mayClear:
			cleared := index.Chunk{ID: chunk.ID, Form: chunk.Form, Height: chunk.Height}
			cleared.Bases = slices.Clone(chunk.Bases)
			change.Chunks = append(change.Chunks, cleared)
		}
		return nil
	})
}
