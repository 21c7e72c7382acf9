// Package check finds damage in a store, and mends what can be mended.
package check

import (
	"context"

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
	// Sound, if not nil, collects the packs that were found whole, and spares them
	// a second reading. A check that starts over then catches up with a writer.
	Sound map[index.Pack]bool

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

	badPacks []index.Pack
	returned []index.Pack // whole, with its true size, after repair had recorded it as lost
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

// checkData checks the packs, the chunks and the files that they make up.
func (c *Checker) checkData(ctx context.Context) error {
	// A cache that is already warm could hide what has happened to the store since.
	reader := read.New(c.Repo, 64<<20)
	defer reader.Close()
	c.Bad = bitset.Set{}
	chunks, err := loadChunks(c.Index)
	if err != nil {
		return err
	}
	if err := c.checkPacks(ctx, chunks); err != nil {
		return err
	}
	if err := c.checkDeltas(ctx, reader, chunks); err != nil {
		return err
	}
	return c.checkFiles(ctx, chunks)
}

// Marks returns the change that brings the log's marks of damage into line with
// the report. Only a full check can clear one.
func (c *Checker) Marks() (*index.Change, error) {
	change := &index.Change{}
	for _, whole := range c.returned {
		p, found, err := c.Index.Pack(whole.ID)
		if err != nil {
			return nil, err
		}
		if p.Size = whole.Size; found {
			change.Packs = append(change.Packs, p)
		}
	}
	return change, c.Index.EachChunk(func(chunk *index.Chunk) error {
		switch bad := c.Bad.Has(chunk.ID); {
		case bad && !chunk.Damaged:
			change.Damaged = append(change.Damaged, chunk.ID)
		case !bad && chunk.Damaged && !c.Quick:
			cleared := index.Chunk{ID: chunk.ID, Form: chunk.Form, Height: chunk.Height}
			cleared.Bases = append([]uint64(nil), chunk.Bases...)
			change.Chunks = append(change.Chunks, cleared)
		}
		return nil
	})
}
