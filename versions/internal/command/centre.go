package command

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Bounds on a message: the bytes of a request and of a result, and the items of a list.
const (
	maxRequest = 1 << 24
	maxResult  = 1 << 30
	maxItems   = 1 << 22
)

// ErrUnknownCall means that a centre is of a release that lacks a command.
var ErrUnknownCall = errors.New("the centre does not know that call; upgrade yesterfs there")

// Classes returns the errors of commands that survive the trip from a centre. They
// take the last bits of the protocol's classes, so a new class goes at this end.
func Classes() []error { return []error{fault.ErrNoPoint, fault.ErrBadArgument, ErrUnknownCall} }

// centre has commands run at the other end of an ssh link.
type centre struct {
	client *remote.Client
	open   Opener
}

func (r centre) Run(ctx context.Context, c Command, meter *progress.Meter) error {
	err := r.client.Run(ctx, c.op(), requestFields(c, new(meter != nil)), func(stream *wire.Stream) error {
		stream.OnNote = func(note []byte) {
			var report progress.Report
			if wire.Decode(note, reportFields(&report)) == nil {
				report.Stage = wire.Printable(report.Stage)
				meter.Set(report)
			}
		}
		return c.ask(ctx, stream, r.open, meter)
	})
	// Catching up now spares the next command a wait. The work stands either way.
	if c.op() != opRepair && !wire.IsLink(err) {
		if s, failed := r.open(); failed == nil {
			_, _ = s.Repo.Refresh(ctx)
		}
	}
	return fault.OfIndex(err)
}

// Server is the centre's end of the link.
type Server struct {
	Root       string
	AppendOnly bool
	// Open opens a plain store for one command; for a repair, as much of it as can be.
	Open func(ctx context.Context, folder *storage.Folder, repairing bool) (*Store, error)
}

// Serve answers one client until it leaves.
func (sv *Server) Serve(ctx context.Context, in io.Reader, out io.Writer) error {
	return (&remote.Centre{Root: sv.Root, AppendOnly: sv.AppendOnly, Classes: Classes(), Work: sv.work}).Serve(ctx, in, out)
}

func (sv *Server) work(ctx context.Context, folder *storage.Folder, op wire.Op, stream *wire.Stream) error {
	if commands[op] == nil {
		return ErrUnknownCall
	}
	c, watching := commands[op](), false
	if err := stream.Receive(ctx, maxRequest, requestFields(c, &watching)); err != nil {
		return err
	}
	if sv.AppendOnly && c.removes() {
		return storage.ErrAppendOnly
	}
	s, err := sv.Open(ctx, folder, op == opRepair)
	if err != nil {
		return err
	}
	defer s.Close()
	s.Repo.KeepFormat = sv.AppendOnly
	var meter *progress.Meter
	if watching {
		meter = meterOn(stream)
	}
	return c.answer(ctx, stream, s, meter)
}

// requestFields lays out the message that starts a command. watching says that the client shows progress.
func requestFields(command Command, watching *bool) wire.Fields {
	return func(c *wire.Codec) {
		c.Bool(watching)
		command.request(c)
	}
}

// meterOn passes progress on to the client, a few times a second.
func meterOn(stream *wire.Stream) *progress.Meter {
	var stage string
	var last time.Time
	return progress.New(func(r progress.Report) {
		if r.Stage != stage || time.Since(last) > 250*time.Millisecond {
			stage, last = r.Stage, time.Now()
			stream.Note(reportFields(&r))
		}
	})
}
