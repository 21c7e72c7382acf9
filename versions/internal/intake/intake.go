// Package intake is the store's side of adding a point, on this machine or at a
// centre. It packs the new chunks that a [Source] gives it, commits the point, and
// then turns what the point replaced into reverse deltas.
package intake

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/sketch"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Intake is the Destination that writes one point in this process. Close must be called.
type Intake struct {
	w       *repo.Writer
	recoder *recode.Recoder

	packer    *pack.Writer
	forward   *recode.Forward // takes the pieces in the packer's place, in a store of forward deltas
	file      *File           // of the last piece
	edits     edits
	survey    *repo.Survey // empty unless the packs have been listed
	intact    func(pack uint64) (bool, error)
	leftovers *leftovers
	aids      recode.Aids
	plan      *recode.Plan
	wrote     bool
	postponed error // of work that only saves space or finds renames
}

// Begin finishes what an interrupted backup left undone, and looks at what it left behind.
func Begin(ctx context.Context, r *recode.Recoder) (*Intake, error) {
	w := r.Writer
	in := &Intake{w: w, recoder: r, survey: &repo.Survey{}}
	if !w.SurveyDue() {
		var mu sync.Mutex // forward deltas are made on every core
		in.intact = func(pack uint64) (bool, error) {
			mu.Lock()
			defer mu.Unlock()
			return w.PackIntact(ctx, pack)
		}
	}
	if err := in.surveyPacks(ctx); err != nil {
		return nil, err
	}
	pending, err := recode.PlanDeltas(w)
	if err != nil {
		return nil, err
	}
	if pending != nil && w.Local() { // elsewhere its bases would have to be fetched
		if err = in.postpone(ctx, r.MakeDeltas(ctx, pending, in.aids)); err == nil {
			err = w.Recover(ctx)
		}
		if err == nil {
			err = in.surveyPacks(ctx)
		}
		if err != nil {
			return nil, err
		}
		in.wrote = true
	}
	if in.leftovers, err = readLeftovers(ctx, w, in.survey, r.Meter); in.postpone(ctx, err) != nil {
		return nil, err
	}
	in.aids.FirstNew, in.packer = w.Index.Summary().Next.Chunk, w.NewPacker(ctx)
	if w.Forward() {
		in.forward = r.NewForward(ctx, in.aids.Unusable, in.intact)
	}
	return in, nil
}

// State returns the store as Begin left it.
func (in *Intake) State() State {
	return State{Index: in.w.Index, Keys: in.w.Keys, Unusable: in.aids.Unusable, PackIntact: in.intact, Far: !in.w.Local()}
}

// Hints takes what the caller learns about the new chunks, for Tidy.
func (in *Intake) Hints() *recode.Hints { return &in.aids.Hints }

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

// surveyPacks finds the unusable chunks. It lists the packs only if there is reason
// to think that some are lost or left over, since a large store has very many.
func (in *Intake) surveyPacks(ctx context.Context) (err error) {
	if in.w.SurveyDue() {
		in.survey, err = in.w.Survey(ctx, in.w.Index)
	}
	if err == nil {
		in.aids.Unusable, err = in.survey.Unreadable(in.w.Index)
	}
	if err == nil && in.w.Forward() {
		err = recode.AddDependents(in.w.Index, in.aids.Unusable)
	}
	return err
}

// Close stops what is under way.
func (in *Intake) Close() { _, _ = in.closePacks() }

func (in *Intake) closePacks() ([]pack.Written, error) {
	packs, err := in.packer.Close()
	if in.forward == nil {
		return packs, err
	}
	more, failed := in.forward.Close()
	return append(packs, more...), cmp.Or(err, failed)
}

// Put stores a piece, if the store needs it.
func (in *Intake) Put(p *Piece) error {
	if in.forward != nil {
		return in.putForward(p)
	}
	if p.Status == Stored {
		in.edits.noteKept()
		return nil
	}
	outlook := pack.Lasting
	if len(p.File.Earlier) > 0 && p.File.Size > int64(len(p.Data)) {
		in.aids.Hints.NoteChunk(p.ID, p.Data)
		outlook = in.edits.noteNew(p.File)
	}
	return in.Store(p.ID, p.Hash, p.Data, outlook)
}

func (in *Intake) putForward(p *Piece) (err error) {
	if in.file != p.File {
		var earlier recode.Earlier
		if in.file = p.File; p.File.ReadEarlier != nil {
			earlier = recode.Earlier{State: p.File.Earlier[0], Kept: p.File.Kept, ReadAt: p.File.ReadEarlier}
		}
		if err := in.forward.StartFile(earlier); err != nil {
			return err
		}
	}
	present := p.Status == Stored
	if p.Status == Revived { // here it may stay a delta
		present, err = in.forward.Readable(p.ID)
	}
	if !present && err == nil {
		present, err = in.Adopt(p.ID, p.Hash)
	}
	if present || err != nil {
		in.forward.Skip(p.ID, p.Offset)
		return err
	}
	c, err := in.record(p.ID, p.Hash, uint32(len(p.Data)))
	if err != nil {
		return err
	}
	return in.forward.Add(c, p.Data, p.Offset)
}

// Store stores a chunk full.
func (in *Intake) Store(id uint64, hash index.Hash, data []byte, outlook pack.Outlook) error {
	if adopted, err := in.Adopt(id, hash); adopted || err != nil {
		return err
	}
	c, err := in.record(id, hash, uint32(len(data)))
	if err != nil {
		return err
	}
	return in.packer.AddWith(outlook, c, data)
}

// Adopt takes a chunk from what an interrupted run stored, if it is there.
func (in *Intake) Adopt(id uint64, hash index.Hash) (bool, error) {
	form, found := in.leftovers.forms[hash]
	if !found {
		return false, nil
	}
	c, err := in.record(id, hash, form.Len)
	if err == nil {
		in.leftovers.adopt(c, hash)
	}
	return err == nil, err
}

// record returns the log's record for a chunk that is stored full, without its form.
// For a chunk that the store knows, the record leaves out the hash and the size, and
// keeps the height, since deltas may still depend on it.
func (in *Intake) record(id uint64, hash index.Hash, size uint32) (index.Chunk, error) {
	if id >= in.aids.FirstNew {
		return index.Chunk{ID: id, Hash: hash, Size: size}, nil
	}
	old, err := read.Lookup(in.w.Index, id)
	return index.Chunk{ID: id, Height: old.Height}, err
}

// Leftovers yields the hash of each chunk that Adopt can take.
func (in *Intake) Leftovers(yield func(index.Hash) bool) {
	for hash := range in.leftovers.forms {
		if !yield(hash) {
			return
		}
	}
}

// Each sketch of a far store's chunk costs a frame's download, and frees nothing. For
// more than this many at once, renames with edits go unrecognised.
const mostFarSketches = 16

// Sketches implements Sink.
func (in *Intake) Sketches(ctx context.Context, chunks []uint64) ([]sketch.Sketch, error) {
	reader := in.recoder.Reader
	if !in.w.Local() {
		if len(chunks) > mostFarSketches {
			return make([]sketch.Sketch, len(chunks)), nil
		}
		reader = read.NewExact(in.w.Repo, 4<<20)
	}
	sketches, err := Sketches(ctx, reader, in.w.Index, chunks)
	if err != nil {
		return make([]sketch.Sketch, len(chunks)), in.postpone(ctx, err)
	}
	return sketches, nil
}

// Sketches sketches chunks, for Sink.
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

// Commit implements Destination.
func (in *Intake) Commit(ctx context.Context, p *Point) (stored int64, err error) {
	w := in.w
	packs, err := in.closePacks()
	if err != nil {
		return 0, err
	}
	for i := range packs {
		stored += packs[i].Pack.Size
	}
	packs = append(in.leftovers.adopted(w, in.survey), packs...)
	last := &index.Change{}
	if err := w.RetireLeftovers(in.survey, last); err != nil {
		return 0, err
	}
	in.wrote, in.aids.ReadLive = in.wrote || len(packs) > 0, p.ReadLive
	return stored, w.Commit(ctx, func(tx *repo.Tx) (err error) {
		if err := tx.Add(&index.Change{Next: p.Next, Points: []index.Point{p.Point}}); err != nil {
			return err
		}
		err = tx.AddPacks(packs, func(c index.Chunk) bool { return p.Used != nil && c.ID >= in.aids.FirstNew && !p.Used.Has(c.ID) })
		if err == nil {
			err = p.Records(tx.Add)
		}
		if err == nil && p.Check != nil {
			err = p.Check(w.Index)
		}
		if err == nil {
			in.plan, err = recode.PlanDeltas(w)
		}
		if err != nil {
			return err
		}
		// Where deltas may be left to a prune, it must know for which points.
		if in.plan == nil && (w.Local() || len(w.Index.Points()) == 1) {
			last.Settled = p.Number
		}
		return tx.Add(last)
	})
}

// Tidy implements Destination. It makes the reverse deltas and frees the space that
// they save. If it fails, the next backup takes the work up.
func (in *Intake) Tidy(ctx context.Context) (damaged int, err error) {
	err = in.saveSpace(ctx)
	// The log must not grow without end while making deltas keeps failing.
	if !errors.Is(err, storage.ErrConflict) && (err == nil || ctx.Err() == nil && !in.w.Broken()) {
		err = cmp.Or(err, in.w.ConsolidateIfLong(ctx), in.postponed)
	}
	return in.recoder.Damaged(), err
}

func (in *Intake) saveSpace(ctx context.Context) error {
	if len(in.aids.Unusable) > 0 { // some have been stored afresh
		if err := in.surveyPacks(ctx); err != nil {
			return err
		}
	}
	if in.plan != nil {
		if err := in.recoder.MakeDeltas(ctx, in.plan, in.aids); err != nil {
			return err
		}
	}
	if !in.wrote && in.plan == nil {
		return nil
	}
	if err := in.recoder.RepackAfterBackup(ctx); err != nil {
		return err
	}
	return in.w.RestoreSpare(ctx)
}
