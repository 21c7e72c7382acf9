package push

import (
	"context"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
	"github.com/yesterfs/yesterfs/versions/internal/sketch"
)

// remedy is a damaged chunk, read from the live files. One numbered 0 is the last.
type remedy struct {
	id   uint64
	data []byte
}

func (r *remedy) fields(c *wire.Codec) {
	c.Uint(&r.id)
	c.Bytes(&r.data)
}

// Healer is the scan.Sink that sends a repair at the centre the chunks it lacks.
type Healer struct {
	Context context.Context
	Stream  *wire.Stream
	Bad     bitset.Set
}

// Put is scan.Sink's.
func (h *Healer) Put(p *scan.Piece) error {
	if p.Status != scan.Revived || !h.Bad.Has(p.ID) {
		return nil
	}
	return h.Stream.Send(h.Context, (&remedy{p.ID, p.Data}).fields)
}

// Sketches is scan.Sink's. Renames do not matter to a repair.
func (*Healer) Sketches(_ context.Context, chunks []uint64) ([]sketch.Sketch, error) {
	return make([]sketch.Sketch, len(chunks)), nil
}

// Finish tells the centre that there are no more.
func (h *Healer) Finish() error { return h.Stream.Send(h.Context, new(remedy).fields) }

// ReceiveRemedies gives heal each chunk from a Healer, once it has matched its hash.
func ReceiveRemedies(ctx context.Context, s *wire.Stream, w *repo.Writer, heal func(id uint64, data []byte) error) error {
	for {
		var r remedy
		if err := s.Receive(ctx, index.MaxChunk+32, r.fields); err != nil || r.id == 0 {
			return err
		}
		c, found, err := w.Index.Chunk(r.id)
		if err != nil {
			return err
		}
		if !found || w.Keys.Hash(r.data) != c.Hash {
			return wire.Violation("a chunk for the repair does not match its hash")
		}
		if err := heal(r.id, r.data); err != nil {
			return err
		}
	}
}
