package versions

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/command"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

// VerifyOptions says how to verify.
type VerifyOptions struct {
	Quick bool // check the structure only, and read no file data
	// Sample, if not 0, is the percentage of the stored data to read. What has gone
	// unread longest comes first, so that repeated runs cover everything.
	Sample float64
	// Mend has the packs that parity mends written anew, and parity made for the packs
	// that were read and lack it. That cannot lose anything, so an append-only centre allows it.
	Mend     bool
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
	// Sample is the percentage that was read, or 0 if no sample was taken.
	Sample float64
	// Mendable counts the Problems that are packs whose parity gives every byte.
	Mendable int
	// Mended has a sentence for each pack that Mend has made whole, and so is no problem
	// any more. The user should hear of it: the drive has begun to fail.
	Mended []string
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
	if math.IsNaN(opts.Sample) || opts.Sample < 0 || opts.Sample > 100 {
		return result, fault.BadArgument(fmt.Errorf("a sample cannot be %g%%; give a percentage above 0, and at most 100", opts.Sample))
	}
	if opts.Quick && opts.Sample > 0 {
		return result, fault.BadArgument(errors.New("a quick check reads no file data, so it takes no sample; choose one of the two"))
	}
	if opts.Sample == 100 {
		opts.Sample = 0
	}
	v := &command.Verify{Verify: check.Verify{Quick: opts.Quick, Sample: opts.Sample, Mend: opts.Mend}}
	err = v.RunWith(ctx, s.runner, newMeter(opts.Progress))
	return VerifyResult{
		Problems: v.Problems, Losses: lossesOf(v.Losses), Notes: v.Notes, Points: v.Points, Chunks: v.Chunks, Bytes: v.Bytes,
		Sample: v.Sample, Mendable: v.Mendable, Mended: v.Mended,
	}, err
}
