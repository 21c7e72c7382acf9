// Package intake is the store's side of a backup, on this machine or at a centre:
// it packs new chunks, commits the point, and then turns what the point replaced
// into reverse deltas.
package intake

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/chunker"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
	"github.com/yesterfs/yesterfs/versions/internal/sketch"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Intake is one backup. Its methods are called one at a time, in the order Put,
// Commit, Tidy, and Close whatever happens.
type Intake struct {
	// Recoder can be told what is known about the new chunks before Tidy.
	*recode.Recoder
	// Stored is the size of the packs that the backup wrote for its point.
	Stored int64

	packer     *pack.Writer
	survey     *repo.Survey
	leftovers  *leftovers
	settlement *recode.Settlement
	wrote      bool
	postponed  error // of work that only saves space or finds renames
}

// Begin finishes what an interrupted backup left undone, and looks at what it left behind.
func Begin(ctx context.Context, r *recode.Recoder) (*Intake, error) {
	w := r.Writer
	in := &Intake{Recoder: r}
	if err := in.look(ctx); err != nil {
		return nil, err
	}
	pending, err := recode.PlanSettlement(w.Index)
	if err != nil {
		return nil, err
	}
	if pending != nil {
		if err = in.postpone(ctx, r.Settle(ctx, pending)); err == nil {
			err = w.Recover(ctx)
		}
		if err == nil {
			err = in.look(ctx)
		}
		if err != nil {
			return nil, err
		}
		in.wrote = true
	}
	if in.leftovers, err = readLeftovers(ctx, w, in.survey, r.Meter); in.postpone(ctx, err) != nil {
		return nil, err
	}
	r.FirstNew, r.Landmarks = w.Index.Summary().Next.Chunk, map[uint64]*recode.Landmarks{}
	in.packer = w.NewPacker(ctx)
	return in, nil
}

// postpone keeps the failure of work that a point can do without, for Tidy to
// report. Otherwise one old pack that may not be read would stop every backup.
func (in *Intake) postpone(ctx context.Context, err error) error {
	if ctx.Err() != nil || errors.Is(err, storage.ErrConflict) {
		return err
	}
	if !fault.DiskFull(err) { // the point itself will show whether there is room
		in.postponed = cmp.Or(in.postponed, err)
	}
	return nil
}

func (in *Intake) look(ctx context.Context) (err error) {
	if in.survey, err = in.Writer.Survey(ctx, in.Writer.Index); err == nil {
		in.Unusable, err = in.survey.Unreadable(in.Writer.Index)
	}
	return err
}

// Close stops what is under way.
func (in *Intake) Close() { _, _ = in.packer.Close() }

// Put stores a piece, if the store needs it.
func (in *Intake) Put(p *scan.Piece) error {
	if p.Status == scan.Stored {
		return nil
	}
	large := p.File.Size > int64(len(p.Data))
	if large && len(p.File.Earlier) > 0 {
		in.Landmarks[p.ID] = recode.LandmarksOf(p.Data)
	}
	return in.Store(p.Record(), p.Hash, p.Data, large)
}

// Store stores a chunk full. The record is what Piece.Record gives; large says
// that its file has other chunks too.
func (in *Intake) Store(c index.Chunk, hash index.Hash, data []byte, large bool) error {
	if adopted, err := in.Adopt(c, hash); adopted || err != nil {
		return err
	}
	if err := in.keepHeight(&c); err != nil {
		return err
	}
	return in.packer.Add(c, data, large && len(data) >= chunker.Min)
}

// Adopt takes a chunk from what an interrupted run stored, if it is there.
func (in *Intake) Adopt(c index.Chunk, hash index.Hash) (bool, error) {
	if _, found := in.leftovers.forms[hash]; !found {
		return false, nil
	}
	if err := in.keepHeight(&c); err != nil {
		return false, err
	}
	in.leftovers.adopt(c, hash)
	return true, nil
}

// Leftovers yields the hash of each chunk that Adopt can take.
func (in *Intake) Leftovers(yield func(index.Hash) bool) {
	for hash := range in.leftovers.forms {
		if !yield(hash) {
			return
		}
	}
}

// keepHeight remembers, for a chunk that comes back, what still hangs on it.
func (in *Intake) keepHeight(c *index.Chunk) error {
	if c.Size != 0 {
		return nil
	}
	old, err := read.Lookup(in.Writer.Index, c.ID)
	c.Height = old.Height
	return err
}

// Sketches is scan.Sink's.
func (in *Intake) Sketches(ctx context.Context, chunks []uint64) ([]sketch.Sketch, error) {
	sketches, err := Sketches(ctx, in.Reader, in.Writer.Index, chunks)
	if err != nil {
		return make([]sketch.Sketch, len(chunks)), in.postpone(ctx, err)
	}
	return sketches, nil
}

// Sketches sketches chunks, for scan.Sink.
func Sketches(ctx context.Context, r *read.Reader, x *index.Index, chunks []uint64) ([]sketch.Sketch, error) {
	order := make([]int, len(chunks))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(chunks[a], chunks[b]) }) // neighbours share frames
	sketches := make([]sketch.Sketch, len(chunks))
	for _, i := range order {
		data, err := r.ChunkByID(ctx, x, chunks[i])
		if fault.Is(err) {
			continue
		}
		if err != nil {
			return nil, err
		}
		sketches[i] = sketch.Of(data.Bytes, len(data.Bytes))
		data.Release()
	}
	return sketches, nil
}

// Point is what a backup adds, apart from its chunks.
type Point struct {
	index.Point
	Next index.Counters
	// Records calls emit with the point's entries and places.
	Records func(emit func(*index.Change) error) error
	// Used, if not nil, holds the chunks that the entries use; other new ones are left out.
	Used bitset.Set
	// Check, if not nil, may refuse the index as it would be with the point.
	Check func(*index.Index) error
}

// Commit makes the point durable.
func (in *Intake) Commit(ctx context.Context, p *Point) error {
	w := in.Writer
	packs, err := in.packer.Close()
	if err != nil {
		return err
	}
	for i := range packs {
		in.Stored += packs[i].Pack.Size
	}
	packs = append(in.leftovers.adopted(w, in.survey), packs...)
	last := &index.Change{}
	if err := w.RetireLeftovers(in.survey, last); err != nil {
		return err
	}
	in.wrote = in.wrote || len(packs) > 0
	return w.Commit(ctx, func(tx *repo.Tx) (err error) {
		if err := tx.Add(&index.Change{Next: p.Next, Points: []index.Point{p.Point}}); err != nil {
			return err
		}
		err = tx.AddPacks(packs, func(c index.Chunk) bool { return p.Used != nil && c.Size != 0 && !p.Used.Has(c.ID) })
		if err == nil {
			err = p.Records(tx.Add)
		}
		if err == nil && p.Check != nil {
			err = p.Check(w.Index)
		}
		if err == nil {
			in.settlement, err = recode.PlanSettlement(w.Index)
		}
		if err != nil {
			return err
		}
		if in.settlement == nil {
			last.Settled = p.Number
		}
		return tx.Add(last)
	})
}

// Tidy makes the reverse deltas and frees the space that they save. If it fails,
// the point is safe, and the next backup takes the work up.
func (in *Intake) Tidy(ctx context.Context) error {
	// The log must not grow without end while making deltas keeps failing.
	err := in.saveSpace(ctx)
	if errors.Is(err, storage.ErrConflict) || err != nil && (ctx.Err() != nil || in.Writer.Broken()) {
		return err
	}
	return cmp.Or(err, in.Writer.ConsolidateIfLong(ctx), in.postponed)
}

func (in *Intake) saveSpace(ctx context.Context) error {
	if len(in.Unusable) > 0 { // some have been stored afresh
		if err := in.look(ctx); err != nil {
			return err
		}
	}
	if in.settlement != nil {
		if err := in.Settle(ctx, in.settlement); err != nil {
			return err
		}
	}
	if in.wrote || in.settlement != nil {
		if err := in.RepackAfterBackup(ctx); err != nil {
			return err
		}
		if err := in.Writer.RestoreSpare(ctx); err != nil {
			return err
		}
	}
	return nil
}
