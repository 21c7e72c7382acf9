package versions

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/remote/push"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// ServeOptions says what a client may do.
type ServeOptions struct {
	// Root confines the client to the stores under this folder, at which its relative paths start.
	Root string
	// AppendOnly refuses whatever could lose a point.
	AppendOnly bool
}

// Serve is the centre's end of a remote location. It answers one client, whose
// bytes it reads from in, until that leaves or has been silent for 30 seconds. It
// may return with a read of in or a write to out still blocked.
func Serve(ctx context.Context, in io.Reader, out io.Writer, opts ServeOptions) error {
	centre := &remote.Centre{Root: opts.Root, AppendOnly: opts.AppendOnly, Classes: remoteClasses(), Work: opts.work}
	return centre.Serve(ctx, in, out)
}

var errUnknownCall = errors.New("the centre does not know that call; upgrade yesterfs there")

// work does at the centre what would otherwise move the store's data over the link.
func (o ServeOptions) work(ctx context.Context, folder *storage.Folder, op wire.Op, stream *wire.Stream) error {
	request := remoteRequest{op: op}
	if op < remote.OpBackup || op > remote.OpCheckpoint {
		return errUnknownCall
	}
	if err := stream.Receive(ctx, 1<<24, request.fields); err != nil {
		return err
	}
	// A repair steps over log entries that it cannot read, and so over their points.
	if o.AppendOnly && (op == remote.OpPrune || op == remote.OpRepair || op == remote.OpCheckpoint && request.checkpoint.Point == 0) {
		return storage.ErrAppendOnly
	}
	s, err := openOn(ctx, folder, folder.Path(), Options{
		Password:  func() ([]byte, error) { return nil, errors.New("the store is encrypted, and the centre holds no key") },
		repairing: op == remote.OpRepair,
	}, openStore)
	if err != nil {
		return err
	}
	defer s.Close()
	report := remote.Reporter(stream, request.watching)
	var watch func(Progress)
	if report != nil {
		watch = func(p Progress) { report(progress.Report(p)) }
	}
	switch op {
	case remote.OpBackup:
		return s.write(ctx, "backup", func(w *repo.Writer) error { return push.Receive(ctx, stream, s.newRecoder(w, newMeter(watch))) })
	case remote.OpPrune:
		request.prune.Progress = watch
		result, err := s.Prune(ctx, request.prune)
		return errors.Join(err, stream.Send(ctx, result.fields))
	case remote.OpVerify:
		result, err := s.Verify(ctx, VerifyOptions{Quick: request.quick, Progress: watch})
		return errors.Join(err, stream.Send(ctx, result.fields))
	case remote.OpRepair:
		return s.serveRepair(ctx, stream, request.hasSource, watch)
	}
	return s.serveCheckpoint(ctx, request.checkpoint)
}

func (s *Store) serveCheckpoint(ctx context.Context, edit index.Checkpoint) error {
	if edit.Point > index.MaxPoint {
		return fmt.Errorf("%w: none has the number %d", ErrNoPoint, edit.Point)
	}
	if edit.Point == 0 {
		return s.DeleteCheckpoint(ctx, edit.Name)
	}
	return s.SetCheckpoint(ctx, edit.Name, edit.Point)
}

func (s *Store) serveRepair(ctx context.Context, stream *wire.Stream, hasSource bool, watch func(Progress)) error {
	r := &check.Repair{}
	if hasSource {
		r.Fetch = func(bad bitset.Set, heal func(uint64, []byte) error) error {
			if err := stream.Send(ctx, (&repairReply{wanted: bad}).fields); err != nil {
				return err
			}
			return push.ReceiveRemedies(ctx, stream, r.Writer, heal)
		}
	}
	result, err := s.runRepair(ctx, r, watch)
	return errors.Join(err, stream.Send(ctx, (&repairReply{result: result}).fields))
}
