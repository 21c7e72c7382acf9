package command

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Verify checks the store without a lock, and then records what it found.
type Verify struct {
	Quick bool

	Report check.Report
	Points int
}

// errSuspect makes a check start over if the store has changed, since what a writer
// has moved meanwhile looks like damage.
var errSuspect = errors.New("damage, unless the store has changed")

func (v *Verify) run(ctx context.Context, s *Store, meter *progress.Meter) error {
	if _, err := s.Repo.Refresh(ctx); err != nil {
		return err
	}
	var c *check.Checker
	sound := map[index.Pack]bool{}
	err := s.Repo.Retry(ctx, func(err error) bool { return errors.Is(err, errSuspect) }, func(view *repo.View) error {
		c = &check.Checker{Repo: s.Repo, Index: view.Index, At: view.Position(), Meter: meter, Quick: v.Quick, Sound: sound}
		if view.Fault != nil {
			c.Problems = append(c.Problems, view.Fault.Error())
		}
		if err := c.Run(ctx); err != nil {
			return err
		}
		if v.Report, v.Points = c.Report, len(view.Points()); len(c.Problems)+len(c.Losses) > 0 {
			return errSuspect
		}
		return nil
	})
	if err != nil && !errors.Is(err, errSuspect) {
		return fault.OfIndex(err)
	}
	if err := s.Write(ctx, "verify", func(w *repo.Writer) error { return recordCheck(ctx, w, c) }); err != nil {
		v.Report.Notes = append(v.Report.Notes, fmt.Sprintf("the result was not recorded in the store: %v", err))
	}
	return ctx.Err()
}

func recordCheck(ctx context.Context, w *repo.Writer, c *check.Checker) error {
	c.Index = w.Index
	change, err := c.Marks()
	if err != nil {
		return err
	}
	if w.Position() != c.At { // a needless mark costs a reading; one wrongly cleared could cost data
		change.Chunks = nil
	}
	change.Verified = c.Verification()
	return w.CommitChange(ctx, change)
}

func (*Verify) op() wire.Op             { return opVerify }
func (*Verify) removes() bool           { return false }
func (v *Verify) request(c *wire.Codec) { c.Bool(&v.Quick) }

func (v *Verify) result(c *wire.Codec) {
	r := &v.Report
	textsFields(c, &r.Problems)
	lossesFields(c, &r.Losses)
	textsFields(c, &r.Notes)
	wire.Count(c, &v.Points, math.MaxInt)
	c.Size(&r.Chunks)
	c.Size(&r.Bytes)
}

func (v *Verify) ask(ctx context.Context, stream *wire.Stream, _ Opener, _ *progress.Meter) error {
	return stream.Receive(ctx, maxResult, v.result)
}

func (v *Verify) answer(ctx context.Context, stream *wire.Stream, s *Store, meter *progress.Meter) error {
	return errors.Join(v.run(ctx, s, meter), stream.Send(ctx, v.result))
}
