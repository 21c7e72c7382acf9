package versions

import (
	"context"
	"errors"
	"fmt"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// VerifyOptions says how to verify.
type VerifyOptions struct {
	Quick    bool // check the structure only, and read no file data
	Progress func(Progress)
}

// Loss is a file that cannot be read in full, in the points from First to Last.
type Loss struct {
	Path        string
	First, Last Point
}

// VerifyResult is what a verify found.
type VerifyResult struct {
	Problems []string // damage to the store's own files, a sentence each
	Losses   []Loss   // what that damage affects
	Notes    []string // what is worth knowing, but is no damage
	Points   int
	Chunks   int64
	Bytes    int64 // of packs read
}

// Damaged reports whether any damage was found.
func (r *VerifyResult) Damaged() bool { return len(r.Problems)+len(r.Losses) > 0 }

func lossesOf(losses []check.Loss) []Loss {
	var out []Loss
	for _, l := range losses {
		out = append(out, Loss{Path: l.Path, First: pointOf(&l.Points[0]), Last: pointOf(&l.Points[len(l.Points)-1])})
	}
	return out
}

// Verify reads the log, the packs and every version, and compares the index with
// the log. Damage is in the result, not the error. It holds no lock while it reads;
// afterwards it records when it ran and which chunks are damaged, if it can.
func (s *Store) Verify(ctx context.Context, opts VerifyOptions) (result VerifyResult, err error) {
	if s.centre() != nil {
		err = s.atCentre(ctx, remoteRequest{op: remote.OpVerify, quick: opts.Quick}, opts.Progress, result.fields)
		return result, err
	}
	if _, err := s.Refresh(ctx); err != nil {
		return result, err
	}
	var c *check.Checker
	sound := map[index.Pack]bool{}
	// What a writer has moved meanwhile looks like damage, so that is checked again.
	suspect := errors.New("damage, unless the store has changed")
	err = s.repo.Retry(ctx, func(err error) bool { return errors.Is(err, suspect) }, func(v *repo.View) error {
		c = &check.Checker{Repo: s.repo, Index: v.Index, At: v.Position(), Meter: newMeter(opts.Progress), Quick: opts.Quick, Sound: sound}
		if v.Fault != nil {
			c.Problems = append(c.Problems, v.Fault.Error())
		}
		if err := c.Run(ctx); err != nil {
			return err
		}
		result = VerifyResult{
			Problems: c.Problems, Losses: lossesOf(c.Losses), Notes: c.Notes, Points: len(v.Points()), Chunks: c.Chunks, Bytes: c.Bytes,
		}
		if result.Damaged() {
			return suspect
		}
		return nil
	})
	if err != nil && !errors.Is(err, suspect) {
		return result, fault.OfIndex(err)
	}
	if err := s.record(ctx, c); err != nil {
		result.Notes = append(result.Notes, fmt.Sprintf("the result was not recorded in the store: %v", err))
	}
	return result, ctx.Err()
}

func (s *Store) record(ctx context.Context, c *check.Checker) error {
	return s.write(ctx, "verify", func(w *repo.Writer) error {
		c.Index = w.Index
		change, err := c.Marks()
		if err != nil {
			return err
		}
		if w.Position() != c.At { // a needless mark costs a reading; one wrongly cleared could cost data
			change.Chunks = nil
		}
		change.Verified = c.Verification()
		return w.CommitChange(ctx, change)
	})
}
