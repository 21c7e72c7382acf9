package scan

import (
	"context"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/sketch"
)

// FindDamaged reads the files that may hold the chunks in opts.Damaged, and calls
// found with each of those that it meets.
func FindDamaged(ctx context.Context, source *Source, x *index.Index, keys *seal.Keys, opts Options, found func(id uint64, data []byte) error) error {
	opts.AllowEmpty = true
	_, err := Run(ctx, source, x, keys, sinkFunc(func(p *intake.Piece) error {
		if p.Status != intake.Revived || !opts.Damaged.Has(p.ID) {
			return nil
		}
		return found(p.ID, p.Data)
	}), opts)
	return err
}

// sinkFunc is a Sink to which renames do not matter.
type sinkFunc func(*intake.Piece) error

func (put sinkFunc) Put(p *intake.Piece) error { return put(p) }

func (sinkFunc) Sketches(_ context.Context, chunks []uint64) ([]sketch.Sketch, error) {
	return make([]sketch.Sketch, len(chunks)), nil
}
