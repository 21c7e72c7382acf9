package versions

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/command"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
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
	Hourly int
}

// Verdict is what a prune does with one point.
type Verdict struct {
	Point Point
	// Reasons names the rules that keep it: last, hourly, daily, weekly, monthly,
	// yearly, within, newest, "checkpoint NAME", spared, fits, or "not named" if there
	// is no policy. A point without one is removed.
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
	// Spare holds the exact names of points that stay whatever the rest says. A name
	// that no point has is ignored.
	Spare []string
	// MaxSize, if not 0, bounds the bytes of the store's files. The points that the
	// policy does not keep then go oldest first, and only until the store fits.
	MaxSize int64

	findOutside recode.FindOutside // set by a copy
}

// errCannotFit means that the points which must stay take more than PruneOptions.MaxSize.
var errCannotFit = errors.New("the store cannot fit")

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
	prune := &command.Prune{Rules: retention.Rules{Policy: retention.Policy(opts.Policy), Points: opts.Points, Spare: opts.Spare, MaxSize: opts.MaxSize}}
	prune.FindOutside = opts.findOutside
	if err := prune.Rules.Check(); err != nil {
		return result, err
	}
	switch {
	case opts.DryRun:
		prune.Verdicts, prune.Freed, err = s.planPrune(ctx, prune.Rules, 0, true)
	case opts.Policy.Hourly > 0 || len(opts.Spare) > 0 || opts.MaxSize > 0:
		err = s.pruneByName(ctx, prune, opts.Progress)
	default:
		err = s.runner.Run(ctx, prune, newMeter(opts.Progress))
	}
	result = PruneResult{Freed: prune.Freed, Damaged: prune.Damaged}
	for _, v := range prune.Verdicts {
		result.Verdicts = append(result.Verdicts, Verdict{Point: pointOf(&v.Point), Reasons: v.Reasons})
	}
	return result, err
}

// planPrune judges the points, of which a MaxSize must remove atLeast so many. It
// estimates the bytes that come back only if asked to.
func (s *Store) planPrune(ctx context.Context, rules retention.Rules, atLeast int, estimate bool) (verdicts []retention.Verdict, freed int64, err error) {
	err = s.query(ctx, func(x *index.Index) error {
		if verdicts, err = rules.Judge(x, time.Now()); err != nil || rules.MaxSize == 0 && !estimate {
			return err
		}
		ledger, files, err := s.ledger(ctx, x)
		if err != nil {
			return err
		}
		if rules.MaxSize > 0 {
			// While a pack is lost none is rewritten, so point after point would go in vain.
			if survey, err := s.repo.Survey(ctx, x); err != nil {
				return err
			} else if len(survey.Lost) > 0 {
				return fault.Damaged("a pack is lost, so removing points may free no space; run `yesterfs repair`, and then this again")
			}
			least, fits := rules.Fit(verdicts, atLeast, func(goes func(int) bool) int64 { return files.Total() - ledger.Freed(goes) })
			// Nor do more points go for the sake of packs that the last round could not delete.
			if atLeast > 0 && (!fits || files.Packs > x.Totals().Bytes) {
				return fmt.Errorf("%w in %s: it still takes %s after this prune; raise --max-size, or keep less",
					errCannotFit, humanize.Bytes(uint64(rules.MaxSize)), humanize.Bytes(uint64(files.Total())))
			} else if !fits {
				return fmt.Errorf("%w in %s, so nothing was removed: the newest point, the checkpoints and the points that are to be kept take about %s; "+
					"raise --max-size, keep less, or look at `yesterfs space`", errCannotFit, humanize.Bytes(uint64(rules.MaxSize)), humanize.Bytes(uint64(max(least, 0))))
			}
		}
		freed = ledger.Freed(func(i int) bool { return len(verdicts[i].Reasons) == 0 })
		return nil
	})
	return verdicts, freed, err
}

// pruneByName applies the rules that the protocol lacks: it judges the points here,
// and has the writer remove them by name. Sizes are estimates, so it goes on while
// the store is too large.
func (s *Store) pruneByName(ctx context.Context, total *command.Prune, report func(Progress)) error {
	rules := total.Rules
	for round := 0; ; round++ {
		if _, err := s.Refresh(ctx); err != nil {
			return err
		}
		verdicts, _, err := s.planPrune(ctx, rules, min(round, 1), false)
		if err != nil {
			return err
		}
		step := &command.Prune{FindOutside: total.FindOutside}
		for _, v := range verdicts {
			if len(v.Reasons) == 0 {
				step.Rules.Points = append(step.Rules.Points, v.Point.Name)
			}
		}
		if step.Rules.Points == nil { // There may still be space to free.
			step.Rules.Policy.Last = math.MaxInt32
		}
		err = s.runner.Run(ctx, step, newMeter(report))
		total.Freed, total.Damaged = total.Freed+step.Freed, total.Damaged+step.Damaged
		if err != nil {
			return err
		}
		if round == 0 {
			total.Verdicts = verdicts
		}
		for i, v := range total.Verdicts {
			if round > 0 && slices.Contains(step.Rules.Points, v.Point.Name) {
				total.Verdicts[i].Reasons = nil
			}
		}
		if rules.MaxSize == 0 {
			return nil
		}
		if size, err := s.shared.Size(ctx); err != nil || size <= rules.MaxSize {
			return err
		}
		rules.Points = nil
	}
}
