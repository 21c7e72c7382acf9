package versions

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/command"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/retention"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/transfer"
)

// ErrOtherHistory means that the destination of a copy holds points that do not come from the store.
var ErrOtherHistory = transfer.ErrOtherHistory

// CopyOptions says how to copy.
type CopyOptions struct {
	// Append accepts a destination with another history, if all its points are older.
	Append bool
	// SkipDamaged leaves out the points that cannot be read in full. Otherwise the copy
	// stops at the first, since a point cannot be sent after a later one.
	SkipDamaged bool
	// Policy, unless it is the zero value, prunes the destination afterwards.
	Policy   Policy
	Progress func(Progress)
}

// CopyResult says what a copy did.
type CopyResult struct {
	Sent        []Point // as the store has them
	BytesStored int64   // of new data in the destination, compressed
	// Newest is the destination's newest point. The store's later ones are still to be sent.
	Newest Point
	// Skipped names, for each point that SkipDamaged left out, a file that cannot be read.
	Skipped []Loss
	Notes   []string // what is worth knowing, a sentence each
	Pruned  PruneResult
	// Damaged counts the destination's older chunks that were found to be damaged.
	Damaged int
}

// InitCopy is Init for a store that is to be the destination of copies. If it cannot
// make deltas by itself, as in a bucket, it is made to take forward deltas. Such a store
// takes no backups, and the first release cannot read it.
func InitCopy(ctx context.Context, location string, encrypt bool, opts Options) (*Store, error) {
	if opts.Password != nil {
		opts.Password = sync.OnceValues(opts.Password)
	}
	return openAt(ctx, location, opts, createCopy(encrypt))
}

func createCopy(encrypt bool) opener {
	return func(ctx context.Context, backend storage.Backend, opts repo.Options) (*repo.Repo, error) {
		if err := checkParent(backend); err != nil {
			return nil, err
		}
		if !command.Computes(backend, !encrypt) {
			forward := opts
			forward.Features = []seal.Feature{seal.ForwardDeltas}
			// A centre of the first release refuses the config, and so gets an ordinary store.
			if r, err := repo.Create(ctx, backend, encrypt, forward); !errors.Is(err, fs.ErrInvalid) {
				return r, err
			}
		}
		return repo.Create(ctx, backend, encrypt, opts)
	}
}

// OnlyTakesCopies reports whether InitCopy made the store to take forward deltas.
func (s *Store) OnlyTakesCopies() bool { return s.repo.Forward() }

// CopyTo sends dest the points that it lacks, with their names, times, renames and
// checkpoints. Each point is committed by itself, so a copy that is stopped goes on
// where it was, and the result counts even if there is an error.
func (s *Store) CopyTo(ctx context.Context, dest *Store, opts CopyOptions) (result CopyResult, err error) {
	ours, _ := os.Stat(s.repo.Folder())
	theirs, _ := os.Stat(dest.repo.Folder())
	switch {
	case s.repo.Location() == dest.repo.Location() || os.SameFile(ours, theirs):
		return result, fault.BadArgument(errors.New("a store cannot be copied to itself; give another place"))
	case opts.Policy != (Policy{}) && dest.repo.AppendOnly():
		return result, fmt.Errorf("the copy cannot be pruned, so leave out the --keep rules: %w", storage.ErrAppendOnly)
	}
	c := &copyRun{from: s, to: dest, CopyOptions: opts, meter: newMeter(opts.Progress)}
	c.rules.Policy = retention.Policy(opts.Policy)
	if err := c.rules.Check(); err != nil && opts.Policy != (Policy{}) {
		return result, err
	}
	err = s.query(ctx, func(x *index.Index) error {
		c.origin = transfer.Origin{Index: x, Reader: s.reader}
		if c.checkpoints, err = x.Checkpoints(); err != nil {
			return err
		}
		for _, step := range []func(context.Context) error{c.sendPoints, c.prune} {
			if err := step(ctx); err != nil {
				return err
			}
		}
		return nil
	})
	if points, _ := dest.Points(context.WithoutCancel(ctx)); len(points) > 0 && !errors.Is(err, ErrOtherHistory) {
		c.result.Newest = points[len(points)-1]
	}
	return c.result, err
}

// copyRun is one run of CopyTo.
type copyRun struct {
	CopyOptions
	from, to    *Store
	origin      transfer.Origin
	checkpoints []index.Checkpoint // of the origin
	rules       retention.Rules
	meter       *progress.Meter
	result      CopyResult
}

// The destination's cache file that says which point this machine last copied there.
const copiedName = "copied"

func (c *copyRun) receipt(p *index.Point) []byte {
	return fmt.Appendf(nil, "%s %s %s %d.%09d\n", c.from.ID(), c.to.ID(), p.Name, p.Time.Sec, p.Time.Nsec)
}

func (c *copyRun) sendPoints(ctx context.Context) error {
	var send []index.Point
	var sender *transfer.Copy
	err := c.to.query(ctx, func(x *index.Index) error {
		plan, err := transfer.NewPlan(c.origin.Index, x, c.Append)
		if err != nil {
			return err
		}
		if err := c.review(plan, x); err != nil {
			return err
		}
		common, _ := findPoint(c.origin.Index, plan.Common)
		proven := common != nil && slices.Equal(c.to.repo.ReadCache(copiedName), c.receipt(common))
		sender = transfer.New(c.origin, x, plan, proven, c.meter)
		send = c.worthSending(x.Points(), plan.Send)
		return nil
	})
	if err == nil && len(send) == 0 {
		err = c.syncDestination(ctx)
	}
	if err == nil {
		err = c.sendCheckpoints(ctx)
	}
	if err != nil {
		return err
	}
	for _, p := range send {
		add := &command.AddPoint{Source: sender.Source(p)}
		err := c.to.runner.Run(ctx, add, c.meter)
		if add.Added {
			c.result.Sent = append(c.result.Sent, pointOf(&p))
			c.result.BytesStored, c.result.Damaged = c.result.BytesStored+add.Stored, c.result.Damaged+add.Damaged
			_ = c.to.repo.WriteCache(copiedName, c.receipt(&p)) // without it, the next copy reads every file
		}
		// At once, or a prune could take the point if this copy gets no further.
		if err == nil && c.isCheckpoint(&p) {
			err = c.sendCheckpoints(ctx)
		}
		unreadable, isDamage := errors.AsType[*transfer.UnreadableError](err)
		switch {
		case isDamage && c.SkipDamaged:
			c.result.Skipped = append(c.result.Skipped, Loss{Path: unreadable.Path, First: pointOf(&p), Last: pointOf(&p)})
		case isDamage:
			return fmt.Errorf("%w\nthe copy has stopped before that point; run `yesterfs repair %s`, or leave such points out for good with --skip-damaged",
				err, c.from.repo.Location())
		case err != nil:
			return err
		}
	}
	return nil
}

// syncDestination makes durable the point of a copy that was killed between naming its
// log entry and syncing that name. Taking the lock does that, whoever has taken it.
func (c *copyRun) syncDestination(ctx context.Context) error {
	unlock, err := c.to.repo.Lock(ctx, "copy")
	if err == nil {
		unlock()
	} else if !errors.Is(err, storage.ErrLocked) {
		return err
	}
	return nil
}

// worthSending leaves out the points that the policy would remove again at once.
func (c *copyRun) worthSending(held, lacking []index.Point) (send []index.Point) {
	// A policy must not count on a point that may turn out to be damaged.
	if c.Policy == (Policy{}) || c.SkipDamaged {
		return lacking
	}
	kept := c.rules.Policy.Keeps(slices.Concat(held, lacking), time.Now())[len(held):]
	for i, p := range lacking {
		if kept[i] || c.isCheckpoint(&p) {
			send = append(send, p)
		}
	}
	return send
}

func (c *copyRun) isCheckpoint(p *index.Point) bool {
	return slices.ContainsFunc(c.checkpoints, func(k index.Checkpoint) bool { return k.Point == p.Number })
}

func (c *copyRun) note(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(c.result.Notes, text) {
		c.result.Notes = append(c.result.Notes, text)
	}
}

// review tells the user what a plan leaves undone. It refuses to prune a store that has
// points which the origin never had, since the arguments may be swapped.
func (c *copyRun) review(plan *transfer.Plan, dest *index.Index) error {
	hasPolicy := c.Policy != Policy{}
	if points := dest.Points(); plan.Ahead && hasPolicy {
		return fmt.Errorf("%w: its point %s does not come from this store, so it was not pruned; the order is STORE DEST", ErrOtherHistory, points[len(points)-1].Name)
	} else if plan.Ahead {
		c.note("the destination has later points than the store, up to %s; the order is STORE DEST", points[len(points)-1].Name)
	}
	// A policy leaves points out on purpose, but no checkpoint.
	missed := slices.DeleteFunc(plan.Missed, func(p index.Point) bool { return hasPolicy && !c.isCheckpoint(&p) })
	if len(missed) > 0 {
		c.note("the copy lacks %d of the store's earlier points, the first being %s, and takes points only in order; to have them all, copy to a new place",
			len(missed), missed[0].Name)
	}
	return nil
}

// prune applies the policy to the destination. One that cannot compute is sent again
// what its half-dead packs hold, where the origin has that.
func (c *copyRun) prune(ctx context.Context) (err error) {
	if c.Policy == (Policy{}) {
		return nil
	}
	opts := PruneOptions{Policy: c.Policy, Progress: c.Progress}
	for _, p := range c.origin.Index.Points() {
		if c.isCheckpoint(&p) { // its name may still stand elsewhere in the copy
			opts.Spare = append(opts.Spare, p.Name)
		}
	}
	if c.to.OnlyTakesCopies() {
		opts.findOutside = func(x *index.Index, wanted bitset.Set) (recode.Outside, error) {
			return transfer.NewFinder(x, c.to.repo.Keys, wanted, c.origin)
		}
	}
	c.result.Pruned, err = c.to.Prune(ctx, opts)
	return err
}

// sendCheckpoints names the points that the destination holds. It neither removes nor
// moves a checkpoint there, since that would let a point be pruned.
func (c *copyRun) sendCheckpoints(ctx context.Context) error {
	ours, err := c.from.Checkpoints(ctx)
	theirs, failed := c.to.Checkpoints(ctx)
	points, unlisted := c.to.Points(ctx)
	if err := errors.Join(err, failed, unlisted); err != nil {
		return err
	}
	for _, k := range ours {
		point := slices.IndexFunc(points, func(p Point) bool { return p.Name == k.Point.Name })
		taken := slices.IndexFunc(theirs, func(other Checkpoint) bool { return other.Name == k.Name })
		switch {
		case point < 0:
		case taken < 0:
			if err := c.to.SetCheckpoint(ctx, k.Name, points[point].Number); err != nil {
				return err
			}
		case theirs[taken].Point.Name != k.Point.Name:
			c.note("in the copy the checkpoint %q still names %s; delete it there to let it move to %s", k.Name, theirs[taken].Point.Name, k.Point.Name)
		}
	}
	return nil
}
