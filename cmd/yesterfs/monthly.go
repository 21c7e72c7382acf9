package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"strings"

	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

const (
	// differingShown is how many files a message names; the journal has them all.
	differingShown = 5

	// A month's verify reads about so many bytes: an hour's worth on a USB disk, or on a home's line.
	localVerifyBytes, remoteVerifyBytes = 250e9, 25e9
	// leastSample is the percentage that gets through any store within a year.
	leastSample = 10
)

// verify is the monthly job. It also compares the live files in source, unless that is "".
func (j *job) verify(ctx context.Context, source string, sample units.Percent, copies []*savedCopy) error {
	return j.do(ctx, func() error {
		errs := []error{j.onStore(ctx, func(store *versions.Store) error {
			err := j.verifyStore(ctx, store, j.store, sample)
			if source == "" || err != nil && exitCode(err) != exitDamaged {
				return err
			}
			return joinOutcomes(err, j.compare(ctx, store, source))
		})}
		for _, c := range copies {
			j.ui.Summaryf("Verifying the copy %s", c.location)
			err := c.use(ctx, j.ui, j.access, func(store *versions.Store) error { return j.verifyStore(ctx, store, c.location, sample) })
			if exitCode(err) == exitDamaged || ctx.Err() != nil {
				errs = append(errs, fmt.Errorf("the copy %s: %w", c.location, cmp.Or(err, ctx.Err())))
			} else if err != nil { // The nightly job reports a copy that cannot be reached.
				j.ui.Warnf("the copy was not verified: %v", err)
			}
		}
		return joinOutcomes(errs...)
	})
}

// monthlySample returns the percentage of a store to read each month.
func monthlySample(location string, storedBytes int64) float64 {
	budget := float64(localVerifyBytes)
	switch {
	case strings.HasPrefix(location, "s3://"): // Each byte that is read is paid for.
		return leastSample
	case !versions.IsLocal(location):
		budget = remoteVerifyBytes
	}
	return min(max(math.Ceil(100*budget/float64(storedBytes)), leastSample), 100)
}

// verifyStore also writes anew what parity mends, and the parity that is missing.
func (j *job) verifyStore(ctx context.Context, store *versions.Store, location string, sample units.Percent) error {
	before, err := store.Status(ctx)
	if err != nil && exitCode(err) != exitDamaged { // verify has more to say of damage.
		return err
	}
	how := versions.VerifyOptions{Mend: true, Sample: cmp.Or(float64(sample), monthlySample(location, before.StoredBytes))}
	if err := runVerify(ctx, j.ui, store, "", how, false); err != nil {
		return err
	}
	after, err := store.Status(ctx)
	if after.FailedPacks > 0 && after.LastFailedPack.After(before.LastVerify) {
		j.warn(ctx, "A backup drive has begun to fail",
			fmt.Sprintf("bad bytes in %s of %s have been mended, and nothing is lost; copy the store to a new drive", units.Count(after.FailedPacks, "pack"), location))
	}
	return err
}

// compare fails if a live file differs from its backup although it looks unchanged.
// A source or a file that cannot be read is for the nightly job to report.
func (j *job) compare(ctx context.Context, store *versions.Store, source string) error {
	points, err := store.Points(ctx)
	if err != nil || len(points) == 0 {
		return err
	}
	if _, err := os.Stat(source); errors.Is(err, fs.ErrNotExist) {
		j.ui.Summaryf("%s is not there now, and so was not compared", source)
		return nil
	}
	report, err := compareSource(ctx, j.ui, store, source, false)
	if err != nil || len(report.Differing) == 0 {
		return err
	}
	var names []string
	for _, file := range report.Differing[:min(len(report.Differing), differingShown)] {
		names = append(names, file.Path)
	}
	return fmt.Errorf("%s: %w", strings.Join(names, ", "), report.outcome())
}
