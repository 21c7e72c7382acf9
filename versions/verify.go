package versions

import (
	"context"

	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/command"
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
	verify := &command.Verify{Quick: opts.Quick}
	err = s.runner.Run(ctx, verify, newMeter(opts.Progress))
	r := &verify.Report
	return VerifyResult{Problems: r.Problems, Losses: lossesOf(r.Losses), Notes: r.Notes, Points: verify.Points, Chunks: r.Chunks, Bytes: r.Bytes}, err
}
