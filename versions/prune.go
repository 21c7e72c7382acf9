package versions

import (
	"context"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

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
	if err := opts.check(); err != nil {
		return result, err
	}
	if opts.DryRun {
		err = s.query(ctx, func(x *index.Index) (err error) {
			if result.Verdicts, err = opts.judge(x, time.Now()); err != nil {
				return err
			}
			kept, _ := split(x, result.Verdicts)
			result.Freed, err = recode.Reclaimable(x, kept)
			return err
		})
		return result, err
	}
	if s.centre() != nil {
		err = s.atCentre(ctx, remoteRequest{op: remote.OpPrune, prune: opts}, opts.Progress, result.fields)
		return result, err
	}
	before, err := s.storedBytes(ctx)
	if err != nil {
		return result, err
	}
	err = s.write(ctx, "prune", func(w *repo.Writer) (err error) {
		if w.AppendOnly() {
			return storage.ErrAppendOnly
		}
		// After losing a race the verdicts stand only if they have been carried out.
		if _, left := split(w.Index, result.Verdicts); result.Verdicts == nil || len(left) > 0 {
			if result.Verdicts, err = opts.judge(w.Index, time.Now()); err != nil {
				return err
			}
		}
		_, drop := split(w.Index, result.Verdicts)
		r := s.newRecoder(w, newMeter(opts.Progress))
		err = r.Prune(ctx, drop)
		result.Damaged += r.Found
		return err
	})
	if err != nil {
		return result, err
	}
	after, err := s.storedBytes(ctx)
	result.Freed = max(0, before-after)
	return result, err
}

// split returns the points that stay, and the numbers of those that are still to go.
func split(x *index.Index, verdicts []Verdict) (kept []index.Point, drop []uint64) {
	goes := map[uint64]bool{}
	for _, v := range verdicts {
		goes[v.Point.Number] = len(v.Reasons) == 0
	}
	for _, p := range x.Points() {
		if goes[p.Number] {
			drop = append(drop, p.Number)
		} else {
			kept = append(kept, p)
		}
	}
	return kept, drop
}
