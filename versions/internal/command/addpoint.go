package command

import (
	"context"
	"fmt"

	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/remote/push"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// AddPoint adds the tree of a Source to the store as its newest point. A backup, a
// copy and an import all do this.
type AddPoint struct {
	Source intake.Source

	Added   bool  // the point is durable, even if the command has failed
	Stored  int64 // bytes in the packs of the point's new chunks
	Damaged int   // older chunks that were found to be damaged
}

func (a *AddPoint) run(ctx context.Context, s *Store, meter *progress.Meter) error {
	return s.Write(ctx, "backup", func(w *repo.Writer) error {
		if a.Added { // another writer came between the point and its deltas
			return nil
		}
		check.BeforeBackup(ctx, w)
		in, err := intake.Begin(ctx, s.recoder(w, meter))
		if err != nil {
			return err
		}
		defer in.Close()
		return a.transfer(ctx, in.State(), in, meter)
	})
}

// transfer moves the source's tree to a destination, here or at the centre.
func (a *AddPoint) transfer(ctx context.Context, state intake.State, to intake.Destination, meter *progress.Meter) error {
	point, err := a.Source.Read(ctx, state, to)
	if err != nil {
		return err
	}
	meter.Continue("committing")
	if a.Stored, err = to.Commit(ctx, point); err != nil {
		return err
	}
	if a.Added = true; point.Committed != nil {
		point.Committed()
	}
	a.Damaged, err = to.Tidy(ctx)
	return err
}

func (*AddPoint) op() wire.Op         { return opAddPoint }
func (*AddPoint) request(*wire.Codec) {}
func (*AddPoint) removes() bool       { return false }

func (*AddPoint) answer(ctx context.Context, stream *wire.Stream, s *Store, meter *progress.Meter) error {
	return s.Write(ctx, "backup", func(w *repo.Writer) error {
		check.BeforeBackup(ctx, w)
		return push.Receive(ctx, stream, s.recoder(w, meter))
	})
}

func (a *AddPoint) ask(ctx context.Context, stream *wire.Stream, open Opener, meter *progress.Meter) error {
	s, err := open()
	if err != nil {
		return err
	}
	sender, err := push.Begin(ctx, stream)
	if err != nil {
		return err
	}
	defer sender.Close()
	v, err := viewAt(ctx, s.Repo, &sender.Start)
	if err != nil {
		return err
	}
	defer v.Release()
	sender.Use(v.Index)
	return a.transfer(ctx, intake.State{Index: v.Index, Keys: s.Repo.Keys, Unusable: sender.Unusable}, sender, meter)
}

// viewAt returns the index of the state that the centre has locked.
func viewAt(ctx context.Context, r *repo.Repo, start *push.Start) (*repo.View, error) {
	v, err := r.Acquire(ctx)
	if err != nil || v.Position() == start.At {
		return v, err
	}
	if start.Same.Seq != 0 && v.Position() == start.Same {
		_ = r.CarryIndex(v, start.At) // failing that, it is rebuilt from the log
	}
	v.Release()
	if _, err := r.Refresh(ctx); err != nil {
		return nil, err
	}
	if v, err = r.Acquire(ctx); err != nil || v.Position() == start.At {
		return v, err
	}
	defer v.Release()
	return nil, fault.Damaged(fmt.Sprintf("the centre is at log entry %d, but its log can be read up to entry %d; run `yesterfs repair %s`",
		start.At.Seq, v.Position().Seq, r.Location()))
}
