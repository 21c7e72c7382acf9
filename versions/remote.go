package versions

import (
	"context"
	"errors"

	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/remote/push"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// dial is connect for a location behind ssh.
func dial(ctx context.Context, location string, opts *Options) (storage.Backend, string, error) {
	address, err := remote.ParseAddress(location)
	if err != nil {
		return nil, "", classed{err, ErrBadArgument}
	}
	client, err := remote.Dial(ctx, address, remote.Options{Program: opts.RemoteProgram, UploadLimit: opts.UploadLimit, Classes: remoteClasses()})
	if err != nil {
		return nil, "", err
	}
	return client, address.String(), nil
}

// centre returns the other side if it is the one that writes this store, and
// otherwise nil. A centre has no key, so an encrypted store is written from here.
func (s *Store) centre() *remote.Client {
	if client, ok := s.repo.Backend.(*remote.Client); ok && !s.Encrypted() && !s.earlier {
		return client
	}
	return nil
}

func runAt(ctx context.Context, centre *remote.Client, request remoteRequest, meter *progress.Meter, talk func(*wire.Stream) error) error {
	request.watching = meter != nil
	return centre.Run(ctx, request.op, request.fields, func(stream *wire.Stream) error {
		remote.Watch(stream, meter)
		return talk(stream)
	})
}

// atCentre has the centre do some work, reads its result if it has one, and catches up with it.
func (s *Store) atCentre(ctx context.Context, request remoteRequest, report func(Progress), result wire.Fields) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	err := runAt(ctx, s.centre(), request, newMeter(report), func(stream *wire.Stream) error {
		if result == nil {
			return nil
		}
		return stream.Receive(ctx, maxRemoteResult, result)
	})
	if !wire.IsLink(err) {
		_, _ = s.Refresh(ctx) // the work stands either way, and the next use tries again
	}
	return err
}

// repairAnywhere leaves a plain store behind ssh to its centre, even one that does not open.
func repairAnywhere(ctx context.Context, location string, opts Options, how RepairOptions) (RepairResult, error) {
	backend, name, err := connect(ctx, location, &opts)
	if err != nil {
		return RepairResult{}, err
	}
	open := func() (*Store, error) { return openOn(ctx, backend, name, opts, openStore) }
	if client, ok := backend.(*remote.Client); ok {
		if config, err := repo.ReadConfig(ctx, client, name, true); err == nil && config.Key == nil {
			defer client.Close()
			return repairAt(ctx, client, open, how)
		}
	}
	s, err := open()
	if err != nil {
		backend.Close()
		return RepairResult{}, err
	}
	defer s.Close()
	return s.repair(ctx, how)
}

func repairAt(ctx context.Context, centre *remote.Client, open func() (*Store, error), how RepairOptions) (result RepairResult, err error) {
	var source *scan.Source
	if how.Source != "" {
		if source, err = scan.OpenSource(how.Source); err != nil {
			return result, err
		}
		defer source.Close()
	}
	var s *Store // opened once the centre has mended the log
	defer func() {
		if s != nil {
			s.Close()
		}
	}()
	meter := newMeter(how.Progress)
	err = runAt(ctx, centre, remoteRequest{op: remote.OpRepair, hasSource: source != nil}, meter, func(stream *wire.Stream) error {
		for {
			var reply repairReply
			err := stream.Receive(ctx, maxRemoteResult, reply.fields)
			if result = reply.result; err != nil || len(reply.wanted) == 0 {
				return err
			}
			if source == nil || s != nil {
				return wire.Violation("chunks were asked for that were not offered")
			}
			if s, err = open(); err != nil {
				return err
			}
			if err := s.sendRemedies(ctx, source, &push.Healer{Context: ctx, Stream: stream, Bad: reply.wanted}, meter); err != nil {
				return err
			}
		}
	})
	return result, err
}

func (s *Store) sendRemedies(ctx context.Context, source *scan.Source, h *push.Healer, meter *progress.Meter) error {
	if s.Encrypted() {
		return errors.New("the centre asks for the chunks of an encrypted store, which it must never see")
	}
	v, err := s.repo.Acquire(ctx)
	if err != nil {
		return err
	}
	defer v.Release()
	rules := scan.Options{Damaged: h.Bad, AllowEmpty: true, Skip: []string{s.repo.CacheRoot()}, Meter: meter}
	if _, err := scan.Run(ctx, source, v.Index, s.repo.Keys, h, rules); err != nil {
		return err
	}
	return h.Finish()
}
