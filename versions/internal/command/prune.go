package command

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/retention"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Prune removes the points that its rules do not keep, and frees their space.
type Prune struct {
	Rules retention.Rules
	// FindOutside is as in recode.Recoder. It is not sent to a centre, which fetches nothing.
	FindOutside recode.FindOutside

	Verdicts []retention.Verdict
	Freed    int64
	Damaged  int // chunks that were found to be damaged
}

func (p *Prune) run(ctx context.Context, s *Store, meter *progress.Meter) error {
	if err := p.Rules.Check(); err != nil {
		return err
	}
	size := s.Size
	if p.FindOutside != nil {
		size = s.ApproximateSize
	}
	before, err := size(ctx)
	if err != nil {
		return err
	}
	err = s.Write(ctx, "prune", func(w *repo.Writer) (err error) {
		if w.AppendOnly() {
			return storage.ErrAppendOnly
		}
		// After losing a race the verdicts stand only if they have been carried out.
		if _, left := retention.Split(w.Index, p.Verdicts); p.Verdicts == nil || len(left) > 0 {
			if p.Verdicts, err = p.Rules.Judge(w.Index, time.Now()); err != nil {
				return err
			}
		}
		_, drop := retention.Split(w.Index, p.Verdicts)
		r := s.recoder(w, meter)
		r.FindOutside = p.FindOutside
		err = r.Prune(ctx, drop)
		// Only the first release orphans parity, and it cannot write what a copy prunes frugally.
		if p.Damaged += r.Damaged(); err == nil && p.FindOutside == nil {
			_ = w.Parity.ClearOrphans(ctx) // repair tries again, and reports a failure
		}
		return err
	})
	if err != nil {
		return err
	}
	after, err := size(ctx)
	p.Freed = max(0, before-after)
	return err
}

func (*Prune) op() wire.Op   { return opPrune }
func (*Prune) removes() bool { return true }

func (p *Prune) request(c *wire.Codec) {
	policy := &p.Rules.Policy
	for _, n := range []*int{&policy.Last, &policy.Daily, &policy.Weekly, &policy.Monthly, &policy.Yearly} {
		wire.Count(c, n, math.MaxInt)
	}
	wire.Count(c, &policy.Within, math.MaxInt64)
	textsFields(c, &p.Rules.Points)
}

func (p *Prune) result(c *wire.Codec) {
	wire.List(c, &p.Verdicts, maxItems, func(c *wire.Codec, v *retention.Verdict) {
		pointFields(c, &v.Point)
		textsFields(c, &v.Reasons)
	})
	c.Size(&p.Freed)
	wire.Count(c, &p.Damaged, math.MaxInt)
}

func (p *Prune) ask(ctx context.Context, stream *wire.Stream, _ Opener, _ *progress.Meter) error {
	return stream.Receive(ctx, maxResult, p.result)
}

func (p *Prune) answer(ctx context.Context, stream *wire.Stream, s *Store, meter *progress.Meter) error {
	return errors.Join(p.run(ctx, s, meter), stream.Send(ctx, p.result))
}
