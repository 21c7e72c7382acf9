package versions

import (
	"context"
	"maps"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/command"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/transfer"
)

// RepairOptions says how to repair.
type RepairOptions struct {
	// Source is the folder of live files, from which damaged chunks can be healed.
	Source string
	// From is another store that holds some of the same points, such as a copy. Only
	// what is lost, and what Source could not give, is read from it.
	From     *Store
	Progress func(Progress)
}

// RepairResult says what a repair did, and what it could not.
type RepairResult struct {
	Done   []string // a sentence each
	Healed int      // chunks stored afresh
	Losses []Loss   // files that stay lost
	// LostLog is set if log entries stay lost, and with them perhaps whole points.
	LostLog bool
}

// Repair mends the store at a location, even one that Open refuses. It rebuilds
// the index, rewrites a config or a log entry from its twin, and stores damaged
// chunks afresh if it can find them. It discards nothing that is readable.
func Repair(ctx context.Context, location string, opts Options, how RepairOptions) (RepairResult, error) {
	backend, name, err := connect(ctx, location, &opts)
	if err != nil {
		return RepairResult{}, err
	}
	return repairOn(ctx, backend, name, opts, how)
}

// repairOn is Repair on a backend, which it closes.
func repairOn(ctx context.Context, backend storage.Backend, name string, opts Options, how RepairOptions) (RepairResult, error) {
	opts.repairing = true
	closeStore := backend.Close
	defer func() { _ = closeStore() }()
	open := sync.OnceValues(func() (*command.Store, error) {
		s, err := openOn(ctx, backend, name, opts, openStore)
		if err != nil {
			return nil, err
		}
		closeStore = s.Close
		return s.shared, nil
	})
	repair, meter := &command.Repair{}, newMeter(how.Progress)
	var source *scan.Source
	if how.Source != "" {
		var err error
		if source, err = scan.OpenSource(how.Source); err != nil {
			return RepairResult{}, err
		}
		defer source.Close()
	}
	if source != nil || how.From != nil {
		repair.Supply = func(ctx context.Context, w *command.Wanted) error { return supply(ctx, w, source, how.From, meter) }
	}
	config, err := repo.ReadConfig(ctx, backend, name, true) // if this fails, opening says why
	err = command.NewRunner(backend, err == nil && config.Key == nil, open).Run(ctx, repair, meter)
	return RepairResult{Done: repair.Done, Healed: repair.Healed, Losses: lossesOf(repair.Losses), LostLog: repair.LostEntries}, err
}

// supply looks for the chunks that a repair wants in the live files, and then in another store. Either may be nil.
func supply(ctx context.Context, w *command.Wanted, source *scan.Source, other *Store, meter *progress.Meter) error {
	r, lacking := w.Store.Repo, maps.Clone(w.Chunks)
	if source != nil {
		rules := scan.Options{Damaged: w.Chunks, Skip: []string{r.Folder(), r.CacheRoot()}, Meter: meter}
		err := scan.FindDamaged(ctx, source, w.Index, r.Keys, rules, func(id uint64, data []byte) error {
			lacking.Remove(id)
			return w.Heal(id, data)
		})
		if err != nil {
			return err
		}
	}
	if other == nil {
		return nil
	}
	meter.Stage("fetching what is lost", 0, 0)
	reader := read.NewExact(other.repo, DefaultCacheSize)
	defer reader.Close()
	return other.query(ctx, func(x *index.Index) error {
		finder, err := transfer.NewFinder(w.Index, r.Keys, lacking, transfer.Origin{Index: x, Reader: reader})
		if err != nil {
			return err
		}
		return finder.Heal(ctx, w.Store.Reader, w.Chunks, lacking, func(id uint64, data []byte) error {
			meter.Add(0, int64(len(data)))
			return w.Heal(id, data)
		})
	})
}
