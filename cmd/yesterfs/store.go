package main

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/versions"
)

func (s *storeFlags) options(ctx context.Context, ui *console.Console) versions.Options {
	return versions.Options{
		Password:       func() ([]byte, error) { return s.password(ctx, ui, false) },
		AcceptRollback: s.acceptRollback,
		AsOf:           uint64(s.asOf),
		RemoteProgram:  s.remoteProgram,
		UploadLimit:    int64(s.limitUpload),
		S3Endpoint:     s.s3Endpoint,
		StoreIDs:       s.storeIDs,
		Notice:         func(text string) { ui.Warnf("%s", text) },
	}
}

// open opens the store that a STORE argument stands for: a location, a saved backup's name, or a mount.
func (s *storeFlags) open(ctx context.Context, ui *console.Console, argument string) (*versions.Store, error) {
	location, err := s.resolve(argument)
	if err != nil {
		return nil, err
	}
	store, err := versions.Open(ctx, location, s.options(ctx, ui))
	return store, s.explain(err, location)
}

// use runs work on the open store. A damaged log may hide points, so it fails
// the command even when the work went well.
func (s *storeFlags) use(ctx context.Context, ui *console.Console, location string, work func(*versions.Store) error) error {
	store, err := s.open(ctx, ui, location)
	if err != nil {
		return err
	}
	defer store.Close()
	err = work(store)
	if fault := store.LogFault(); fault != nil && exitCode(err) != exitDamaged {
		err = errors.Join(err, fmt.Errorf("%w\nlater points may be hidden by this; run `yesterfs verify`, then `yesterfs repair`", fault))
	}
	return err
}

// showProgress returns the function that a long call reports to, which is nil if
// nobody is watching, and one that takes the progress line away again.
func showProgress(ui *console.Console) (report func(versions.Progress), stop func()) {
	if !ui.ShowsProgress() {
		return nil, func() {}
	}
	var mu sync.Mutex
	var latest versions.Progress
	report = func(p versions.Progress) {
		mu.Lock()
		defer mu.Unlock()
		latest = p
	}
	return report, ui.ShowProgress(func() console.Work {
		mu.Lock()
		defer mu.Unlock()
		return console.Work{
			Doing: latest.Stage,
			Files: latest.Files, TotalFiles: latest.TotalFiles,
			Bytes: latest.Bytes, TotalBytes: latest.TotalBytes,
		}
	})
}
