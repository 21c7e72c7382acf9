package push

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/yesterfs/yesterfs/delta"
	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
)

// The centre consolidates the log before a backup if it would be due within this many
// entries, and so before the backup's own tidying would. The client has that state,
// and need not fetch it.
const consolidateAhead = 10

// receiver is the centre's side of a backup.
type receiver struct {
	in      *intake.Intake
	store   intake.State
	reader  *read.Reader
	forward bool // the store takes forward deltas, so its newest point need not be full
	// ctx outlasts the client, so that what has arrived is stored for the next run.
	ctx    context.Context
	stream *wire.Stream

	first, next uint64 // the numbers of the first new chunk, and of the next
	revived     bitset.Set
	base        joined
	rebuilt     []byte
}

// Receive takes one backup from a client. ctx ends when the client has gone.
func Receive(ctx context.Context, stream *wire.Stream, recoder *recode.Recoder) error {
	lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	detach := context.AfterFunc(ctx, cancel)
	var start Start
	w := recoder.Writer
	if w.LogIsLong(consolidateAhead) {
		start.Same = w.Position()
		if err := w.Consolidate(ctx); errors.Is(err, journal.ErrTooLarge) {
			start.Same = index.Position{} // the point comes first; tidying up reports this
		} else if err != nil {
			return err
		}
	}
	consolidated := w.Position()
	w.AskForSurvey() // the client must be told of lost chunks before it scans
	in, err := intake.Begin(lasting, recoder)
	if err != nil {
		return err
	}
	defer in.Close()
	detach()
	if start.At, start.Unusable = w.Position(), in.State().Unusable; start.At != consolidated {
		start.Same = index.Position{}
	}
	first := w.Index.Summary().Next.Chunk
	r := &receiver{in: in, store: in.State(), reader: recoder.Reader, forward: w.Forward(), ctx: lasting, stream: stream, first: first, next: first, revived: bitset.Set{}}
	if err := r.greet(&start); err != nil {
		return err
	}
	m, err := r.receiveChunks()
	if err != nil {
		return err
	}
	point, err := r.pointOf(ctx, m)
	if err != nil {
		return err
	}
	stored, err := in.Commit(lasting, point)
	if errors.Is(err, index.ErrCorrupt) {
		return wire.Violation("the point does not fit the store: " + err.Error())
	} else if err != nil {
		return err
	}
	if err := stream.Send(ctx, countFields(&stored)); err != nil {
		return err
	}
	damaged, err := in.Tidy(ctx)
	if err != nil {
		return err
	}
	return stream.Send(ctx, countFields(new(int64(damaged))))
}

func (r *receiver) greet(start *Start) error {
	if err := r.stream.Send(r.ctx, start.fields); err != nil {
		return err
	}
	var list []leftover
	for hash := range r.in.Leftovers {
		if list = append(list, leftover(hash[:leftoverSize])); len(list) == page {
			if err := r.stream.Send(r.ctx, leftoverFields(&list)); err != nil {
				return err
			}
			list = nil
		}
	}
	return r.stream.Send(r.ctx, leftoverFields(&list))
}

// receiveChunks returns the message that announces the point.
func (r *receiver) receiveChunks() (*message, error) {
	for {
		m := &message{}
		err := r.stream.Receive(r.ctx, maxMessage, m.fields)
		if err != nil {
			return nil, err
		}
		switch m.step {
		case stepSign:
			err = r.sign(m)
		case stepChunks:
			for i := 0; i < len(m.groups) && err == nil; i++ {
				err = r.take(&m.groups[i])
			}
		case stepSketch:
			err = r.sketch(m.ids)
		case stepPoint:
			return m, nil
		default:
			err = wire.Violation("records came before their point")
		}
		if err != nil {
			return nil, err
		}
	}
}

// joined is old chunks, one after the other.
type joined struct {
	data []byte
	ends []int
}

func (r *receiver) loadBase(chunks []uint64) error {
	b := &r.base
	b.data, b.ends = b.data[:0], b.ends[:0]
	for _, id := range chunks {
		data, err := r.reader.ChunkByID(r.ctx, r.store.Index, id)
		if err != nil {
			return err
		}
		b.data = append(b.data, data.Bytes...)
		data.Release()
		if b.ends = append(b.ends, len(b.data)); len(b.data) > maxBase {
			return wire.Violation("a base is too long")
		}
	}
	return nil
}

func (r *receiver) sign(m *message) error {
	signatures, total := make([][]byte, len(m.groups)), 0
	for i, g := range m.groups {
		if err := r.loadBase(g.bases); fault.Is(err) {
			continue // the client sends these pieces whole
		} else if err != nil {
			return err
		}
		signatures[i] = delta.Sign(r.base.data, g.blockSize, m.salt).Encode(nil)
		if total += len(signatures[i]); total > maxSigned {
			return wire.Violation("too many signatures were asked for")
		}
	}
	return r.stream.Send(r.ctx, signatureFields(&signatures))
}

func (r *receiver) sketch(ids []uint64) error {
	sketches, err := r.in.Sketches(r.ctx, ids)
	if err != nil {
		return err
	}
	return r.stream.Send(r.ctx, sketchFields(&sketches))
}

// take stores the pieces of a group.
func (r *receiver) take(g *group) error {
	if err := r.loadBase(g.bases); err != nil {
		return err
	}
	var forward delta.Delta
	for i := range g.pieces {
		p := &g.pieces[i]
		id, err := r.identify(p)
		if err != nil {
			return err
		}
		if len(p.data) == 0 {
			if adopted, err := r.in.Adopt(id, p.hash); !adopted {
				return cmp.Or(err, wire.Violation("a chunk came without its data"))
			}
			continue
		}
		data := p.data
		if len(g.bases) > 0 {
			if err = forward.Decode(p.data, index.MaxChunk); err == nil {
				r.rebuilt, err = forward.Apply(r.rebuilt[:0], r.base.data)
			}
			data = r.rebuilt
		}
		if err != nil || len(data) == 0 || len(data) > index.MaxChunk {
			return wire.Violation("a chunk or its delta is malformed")
		}
		if r.store.Keys.Hash(data) != p.hash {
			return fmt.Errorf("chunk %d does not match the client's hash, so no point was made; run the backup again, and if that fails too, `yesterfs verify`", id)
		}
		outlook := pack.Lasting
		if p.large && len(g.bases) > 0 {
			outlook = pack.Edited
		}
		if err := r.in.Store(id, p.hash, data, outlook); err != nil {
			return err
		}
		if len(g.bases) > 0 && !slices.Contains(g.bases, id) {
			r.in.Hints().NoteDelta(id, &forward, g.bases, r.base.ends)
			if p.large {
				r.in.Hints().NoteChunk(id, data)
			}
		}
	}
	return nil
}

// identify numbers a piece, and gives a revived one the hash that the store has for it.
func (r *receiver) identify(p *piece) (uint64, error) {
	if p.revived == 0 {
		r.next++
		return r.next - 1, nil
	}
	known, found, err := r.store.Index.Chunk(p.revived)
	if err != nil {
		return 0, err
	}
	if !found || !known.IsDelta() && !r.store.Unusable.Has(known.ID) || !r.revived.Add(known.ID) {
		return 0, wire.Violation("a chunk is revived that need not be")
	}
	p.hash = known.Hash
	return known.ID, nil
}
