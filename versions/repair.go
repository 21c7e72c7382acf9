package versions

import (
	"context"

	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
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
	opts.repairing = true
	return repairAnywhere(ctx, location, opts, how)
}

func (s *Store) repair(ctx context.Context, how RepairOptions) (result RepairResult, err error) {
	r := &check.Repair{}
	if how.Source != "" {
		if r.Source, err = scan.OpenSource(how.Source); err != nil {
			return result, err
		}
		defer r.Source.Close()
	}
	return s.runRepair(ctx, r, how.Progress)
}

func (s *Store) runRepair(ctx context.Context, r *check.Repair, report func(Progress)) (RepairResult, error) {
	err := s.write(ctx, "repair", func(w *repo.Writer) error {
		r.Recoder = s.newRecoder(w, newMeter(report))
		return r.Run(ctx)
	})
	return RepairResult{Done: r.Done, Healed: r.Healed, Losses: lossesOf(r.Losses), LostLog: r.LostEntries}, err
}
