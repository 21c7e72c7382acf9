package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/yesterfs/yesterfs/versions"
)

// differingShown is how many files a message names; the journal has them all.
const differingShown = 5

// verify is the monthly job. It also compares the live files in source, unless that is "".
func (j *job) verify(ctx context.Context, source string) error {
	return j.do(ctx, func() error {
		return j.onStore(ctx, func(store *versions.Store) error {
			err := runVerify(ctx, j.ui, store, false, false)
			if source == "" || err != nil && exitCode(err) != exitDamaged {
				return err
			}
			return joinOutcomes(err, j.compare(ctx, store, source))
		})
	})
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
