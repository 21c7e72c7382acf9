package command

import (
	"context"
	"errors"
	"math"

	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Verify checks the store without a lock, and then records what it found.
type Verify struct {
	check.Verify // holds the inputs and the results

	// firstRelease is set if the other side is of that release, which knows neither samples nor parity.
	firstRelease bool
}

// RunWith runs the command, and in the first release's form if the centre knows no other.
func (v *Verify) RunWith(ctx context.Context, runner Runner, meter *progress.Meter) error {
	err := runner.Run(ctx, v, meter)
	if !errors.Is(err, ErrUnknownCall) {
		return err
	}
	v.firstRelease = true
	if err = runner.Run(ctx, v, meter); v.Sample > 0 {
		v.Sample, v.Notes = 0, append(v.Notes, "the centre's yesterfs cannot take a sample, so it has read everything; upgrade it there")
	}
	return err
}

func (v *Verify) run(ctx context.Context, s *Store, meter *progress.Meter) error {
	return fault.OfIndex(v.Run(ctx, s.Repo, meter, func(work func(*repo.Writer) error) error { return s.Write(ctx, "verify", work) }))
}

func (v *Verify) op() wire.Op {
	if v.firstRelease {
		return opFirstVerify
	}
	return opVerify
}

// Mending replaces a file only by what its name proves to be right.
func (*Verify) removes() bool { return false }

func (v *Verify) request(c *wire.Codec) {
	if c.Bool(&v.Quick); v.firstRelease {
		return
	}
	sample := math.Float64bits(v.Sample)
	c.Uint(&sample)
	v.Sample = math.Float64frombits(sample)
	c.Require(v.Sample >= 0 && v.Sample < 100 && (v.Sample == 0 || !v.Quick))
	c.Bool(&v.Mend)
}

func (v *Verify) result(c *wire.Codec) {
	textsFields(c, &v.Problems)
	lossesFields(c, &v.Losses)
	textsFields(c, &v.Notes)
	wire.Count(c, &v.Points, math.MaxInt)
	c.Size(&v.Chunks)
	if c.Size(&v.Bytes); !v.firstRelease {
		wire.Count(c, &v.Mendable, math.MaxInt)
		textsFields(c, &v.Mended)
	}
}

func (v *Verify) ask(ctx context.Context, stream *wire.Stream, _ Opener, _ *progress.Meter) error {
	return stream.Receive(ctx, maxResult, v.result)
}

func (v *Verify) answer(ctx context.Context, stream *wire.Stream, s *Store, meter *progress.Meter) error {
	return errors.Join(v.run(ctx, s, meter), stream.Send(ctx, v.result))
}
