package versions

import (
	"context"
	"fmt"
	"path/filepath"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/remote/push"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
)

// backupAtCentre scans here and stores there. It ends with the cached index up to
// date, so that the next backup fetches nothing.
func (s *Store) backupAtCentre(ctx context.Context, b *backup) error {
	err := runAt(ctx, s.centre(), remoteRequest{op: remote.OpBackup}, b.meter, func(stream *wire.Stream) error {
		sender, err := push.Begin(ctx, stream)
		if err != nil {
			return err
		}
		defer sender.Close()
		v, err := s.viewAt(ctx, &sender.Start)
		if err != nil {
			return err
		}
		defer v.Release()
		sender.Use(v.Index)
		if err := b.checkFits(v.Index); err != nil {
			return err
		}
		b.rules.Damaged = sender.Unusable
		found, err := scan.Run(ctx, b.source, v.Index, s.repo.Keys, sender, b.rules)
		if err != nil {
			return err
		}
		point, err := b.pointOf(found, v.Index)
		if err != nil {
			return err
		}
		b.meter.Stage("committing", 0, 0)
		if b.result.BytesStored, err = sender.Commit(point); err != nil {
			return err
		}
		s.committed(b, found, &point.Point)
		b.result.Damaged, err = sender.Tidy()
		return err
	})
	if err == nil {
		_, _ = s.Refresh(ctx) // failing that, the next command catches up
	}
	return fault.OfIndex(err)
}

// viewAt returns the index of the state that the centre has locked.
func (s *Store) viewAt(ctx context.Context, start *push.Start) (*repo.View, error) {
	v, err := s.repo.Acquire(ctx)
	if err != nil || v.Position() == start.At {
		return v, err
	}
	if start.Same.Seq != 0 && v.Position() == start.Same {
		_ = s.carryIndex(v, start) // failing that, it is rebuilt from the log
	}
	v.Release()
	if _, err := s.Refresh(ctx); err != nil {
		return nil, err
	}
	if v, err = s.repo.Acquire(ctx); err != nil || v.Position() == start.At {
		return v, err
	}
	defer v.Release()
	return nil, fault.Damaged(fmt.Sprintf("the centre is at log entry %d, but its log can be read up to entry %d; run `yesterfs repair %s`",
		start.At.Seq, v.Position().Seq, s.repo.Location()))
}

// carryIndex caches an index as that of the consolidated log, which holds the same state.
func (s *Store) carryIndex(v *repo.View, start *push.Start) error {
	dir, err := s.repo.ScratchDir()
	if err != nil {
		return err
	}
	draft, err := v.Draft(dir)
	if err != nil {
		return err
	}
	x, err := draft.Publish(filepath.Join(dir, repo.IndexName), start.At, 32<<20)
	if err != nil {
		return err
	}
	x.Close()
	return nil
}
