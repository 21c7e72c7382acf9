package versions

import (
	"context"
	"sync"

	"github.com/yesterfs/yesterfs/versions/internal/command"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// RepairOptions says how to repair.
type RepairOptions struct {
	// Source is the folder of live files, from which damaged chunks can be healed.
	Source   string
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
	if how.Source != "" {
		source, err := scan.OpenSource(how.Source)
		if err != nil {
			return RepairResult{}, err
		}
		defer source.Close()
		repair.Supply = func(ctx context.Context, w *command.Wanted) error {
			r := w.Store.Repo
			rules := scan.Options{Damaged: w.Chunks, Skip: []string{r.Folder(), r.CacheRoot()}, Meter: meter}
			return scan.FindDamaged(ctx, source, w.Index, r.Keys, rules, w.Heal)
		}
	}
	config, err := repo.ReadConfig(ctx, backend, name, true) // if this fails, opening says why
	err = command.NewRunner(backend, err == nil && config.Key == nil, open).Run(ctx, repair, meter)
	return RepairResult{Done: repair.Done, Healed: repair.Healed, Losses: lossesOf(repair.Losses), LostLog: repair.LostEntries}, err
}
