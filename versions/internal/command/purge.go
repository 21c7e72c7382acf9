package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/ignore"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/purge"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Purge takes what some exclude rules match out of every point, and out of every file.
type Purge struct {
	Patterns []string

	Freed int64
}

// Rules returns the patterns as rules. A pattern that can match nothing is refused,
// since whoever purges it would believe that it is gone.
func (p *Purge) Rules() (*ignore.Rules, error) {
	if len(p.Patterns) == 0 {
		return nil, fault.BadArgument(errors.New("there is no pattern; name what to purge"))
	}
	var none *ignore.Rules
	for _, pattern := range p.Patterns {
		if err := ignore.Check(pattern); err != nil {
			return nil, fault.BadArgument(err)
		}
		if none.With("", []string{pattern}) == nil || strings.Trim(pattern, "/") == "" {
			return nil, fault.BadArgument(fmt.Errorf(`the pattern %q names nothing; write a # at its start as \#`, pattern))
		}
	}
	return none.With("", p.Patterns), nil
}

func (p *Purge) run(ctx context.Context, s *Store, meter *progress.Meter) error {
	rules, err := p.Rules()
	if err != nil {
		return err
	}
	if s.Repo.AppendOnly() {
		return storage.ErrAppendOnly
	}
	// A purge destroys the old log entries and the dead frames from which repair
	// recovers data. Reading a whole store across a network would cost too much.
	verify := &Verify{Verify: check.Verify{Quick: !s.Repo.Local()}}
	if err := verify.run(ctx, s, meter); err != nil {
		return err
	}
	if report := &verify.Report; len(report.Problems) > 0 {
		return refuseDamaged(report.Problems[0])
	} else if len(report.Losses) > 0 {
		return refuseDamaged(report.Losses[0].Path + " cannot be read")
	}
	before, err := s.Size(ctx)
	if err != nil {
		return err
	}
	err = s.Write(ctx, "purge", func(w *repo.Writer) error {
		err := s.recoder(w, meter).Purge(ctx, func() error {
			meter.Stage("removing the paths", 0, 0)
			selection, err := purge.Select(ctx, w.Index, rules)
			if err != nil || selection.Empty() {
				return err
			}
			return w.Rewrite(ctx, func(emit func(*index.Change) error) error { return selection.Snapshot(ctx, emit) })
		})
		if err == nil {
			err = cmp.Or(w.EraseIndex(ctx), w.CheckErased(ctx))
		}
		return err
	})
	// Taking the lock clears and syncs the store's folders, so that no power cut brings a file back.
	if err == nil {
		if err = s.Write(storage.Thorough(ctx), "purge", func(*repo.Writer) error { return nil }); err == nil || errors.Is(err, storage.ErrLocked) {
			err = s.Repo.EraseCaches()
		}
	}
	if err != nil {
		return fmt.Errorf("the purge is not complete: %w", err)
	}
	after, err := s.Size(ctx)
	p.Freed = max(0, before-after)
	return err
}

func refuseDamaged(what string) error {
	return fault.Damaged(what + "\nnothing was purged, since that would destroy what a repair needs; run `yesterfs repair`, and prune the points that it cannot heal")
}

func (*Purge) op() wire.Op             { return opPurge }
func (*Purge) removes() bool           { return true }
func (p *Purge) request(c *wire.Codec) { textsFields(c, &p.Patterns) }
func (p *Purge) result(c *wire.Codec)  { c.Size(&p.Freed) }

// ask also erases this machine's copies of the index, as the centre has its own.
func (p *Purge) ask(ctx context.Context, stream *wire.Stream, open Opener, _ *progress.Meter) error {
	if err := stream.Receive(ctx, maxResult, p.result); err != nil {
		return err
	}
	s, err := open()
	if err != nil {
		return err
	}
	return s.Repo.EraseCaches()
}

func (p *Purge) answer(ctx context.Context, stream *wire.Stream, s *Store, meter *progress.Meter) error {
	if err := p.run(ctx, s, meter); err != nil {
		return err
	}
	return stream.Send(ctx, p.result)
}
