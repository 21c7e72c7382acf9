package versions

import (
	"context"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/command"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/retention"
)

// Policy says which points to keep; a point stays if any rule keeps it. A calendar
// rule keeps the last point of each of the N latest periods that have one, by the
// points' own local dates. Weeks start on Monday. Periods that lie in the future, as
// after a wrong clock, do not use up the N.
type Policy struct {
	Last, Daily, Weekly, Monthly, Yearly int
	// Within is counted back from the newest point and not from now, so that backups
	// which have stopped do not age away.
	Within time.Duration
}

// Verdict is what a prune does with one point.
type Verdict struct {
	Point Point
	// Reasons names the rules that keep it: last, daily, weekly, monthly, yearly,
	// within, newest, "checkpoint NAME", or "not named" if there is no policy. A
	// point without one is removed.
	Reasons []string
}

// PruneOptions says which points to remove: those that a policy does not keep,
// and those that are named. Checkpoints always stay, and so does the newest point
// unless it is named.
type PruneOptions struct {
	Policy   Policy
	Points   []string // exact names
	DryRun   bool
	Progress func(Progress)
}

// PruneResult says what a prune did, or would do.
type PruneResult struct {
	Verdicts []Verdict // one for each point that there was, oldest first
	Freed    int64     // bytes; an estimate in a dry run
	// Damaged counts chunks that were found to be damaged, and left as they are.
	Damaged int
}

// Prune removes points and frees the space that only they needed, with that of
// interrupted runs. It works on a full disk.
func (s *Store) Prune(ctx context.Context, opts PruneOptions) (result PruneResult, err error) {
	prune := &command.Prune{Rules: retention.Rules{Policy: retention.Policy(opts.Policy), Points: opts.Points}}
	if err := prune.Rules.Check(); err != nil {
		return result, err
	}
	if opts.DryRun {
		err = s.query(ctx, func(x *index.Index) (err error) {
			if prune.Verdicts, err = prune.Rules.Judge(x, time.Now()); err != nil {
				return err
			}
			kept, _ := retention.Split(x, prune.Verdicts)
			prune.Freed, err = recode.Reclaimable(x, kept)
			return err
		})
	} else {
		err = s.runner.Run(ctx, prune, newMeter(opts.Progress))
	}
	result = PruneResult{Freed: prune.Freed, Damaged: prune.Damaged}
	for _, v := range prune.Verdicts {
		result.Verdicts = append(result.Verdicts, Verdict{Point: pointOf(&v.Point), Reasons: v.Reasons})
	}
	return result, err
}
