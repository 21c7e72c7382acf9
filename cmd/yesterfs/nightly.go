package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

// nightFlags are those that setup saves for the nightly job.
type nightFlags struct {
	source     *sourceFlags
	keep       *keepFlags
	maxSize    sizeText
	checkpoint schedule.Period
	// verifySample is the monthly job's share of the data, or 0 to let the store decide it.
	verifySample units.Percent
	*jobFlags

	copies []*savedCopy // only a saved backup has any
}

func addNightFlags(flags *pflag.FlagSet) *nightFlags {
	n := &nightFlags{source: addSourceFlags(flags), keep: addKeepFlags(flags)}
	flags.Var(&n.maxSize, "max-size", "keep more than the --keep rules say, as long as the store takes at most `SIZE`")
	flags.Var(&n.checkpoint, "checkpoint", "keep the first point of each `PERIOD` for good: daily, weekly, monthly or yearly")
	flags.Var(&n.verifySample, "verify-sample", "let the monthly verify read `PERCENT` of the data; by default all, unless the store is large or in S3")
	n.jobFlags = addJobFlags(flags)
	return n
}

// sizeText is a flag's size, with the words in which it was given.
type sizeText struct {
	units.Size
	text string
}

func (s *sizeText) Set(text string) error {
	s.text = text
	return s.Size.Set(text)
}

func (s *sizeText) String() string { return s.text }

// settings turns the flags into the settings of a saved backup.
func (n *nightFlags) settings() (saved.Settings, error) {
	source, sourceErr := n.source.arguments()
	access, accessErr := n.access.arguments()
	words := slices.Concat(source, n.keep.arguments(), []string{"--max-size=" + n.maxSize.text, "--checkpoint=" + string(n.checkpoint)}, flagWords(n.set), access)
	if n.verifySample > 0 {
		words = append(words, "--verify-sample="+n.verifySample.String())
	}
	// To accept a rollback once is not to accept every later one.
	return saved.FromFlags(words).Without("accept-rollback"), errors.Join(sourceErr, accessErr)
}

// night is one run of the nightly job.
type night struct {
	*job
	flags *nightFlags
}

func isDiskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// run backs up, and then makes a checkpoint, copies and prunes, all between the user's hooks.
func (n night) run(ctx context.Context, source string, how versions.BackupOptions) error {
	n.facts.Source = source
	return n.do(ctx, func() error {
		err := n.backUp(ctx, source, how)
		if n.facts.Point == "" && isDiskFull(err) && n.prunes() {
			n.ui.Warnf("pruning by the keep rules, to make room: %v", err)
			pruneErr := n.onStore(ctx, func(store *versions.Store) error {
				if err := n.sendCopies(ctx, store); err != nil { // They are tried again after the backup.
					n.ui.Warnf("%v", err)
				}
				return n.prune(ctx, store)
			})
			if pruneErr != nil {
				return fmt.Errorf("%w\nthe prune that was to make room failed too: %w", err, pruneErr)
			}
			if err = n.backUp(ctx, source, how); n.facts.Point == "" && isDiskFull(err) {
				return fmt.Errorf("%w\npruning by the keep rules did not free enough; keep less, let the copies catch up, or use a larger drive", err)
			}
		}
		// The disk may also fill up after the point is safe, while older versions become deltas.
		if n.facts.Point != "" && isDiskFull(err) && n.prunes() {
			n.ui.Warnf("%v", err)
			err = nil
		}
		if !wentWell(err) || n.flags.checkpoint == "" && !n.prunes() && n.flags.copies == nil {
			return err
		}
		return joinOutcomes(err, n.tidy(ctx))
	})
}

// backUp makes the point, and tells the user of files that it newly lacks.
func (n night) backUp(ctx context.Context, source string, how versions.BackupOptions) error {
	backup := &backupRun{how: how, source: n.flags.source, access: n.access, asJSON: new(false)}
	err := n.persist(ctx, func() error { return backup.run(ctx, n.ui, []string{source, n.store}) })
	n.facts.Point = backup.result.Point.Name
	if news := noteSkipped(n.ui, n.records, &backup.result); len(news) > 0 {
		n.tell(ctx, units.Count(len(news), "file")+" could not be backed up",
			fmt.Sprintf("%s: %s; `yesterfs status` names all such files", news[0].Path, news[0].Message))
	}
	if corrected := backup.result.Corrected; len(corrected) > 0 {
		n.tell(ctx, "Earlier backups hold wrong content for "+units.Count(len(corrected), "file"),
			corrected[0]+" is one; the new point has them right, and the journal names them all")
	}
	return err
}

// tidy makes a checkpoint if one is due, copies, and prunes. A copy that fails holds no prune up.
func (n night) tidy(ctx context.Context) error {
	var copyErr error
	err := n.onStore(ctx, func(store *versions.Store) error {
		if err := n.checkpoint(ctx, store); err != nil {
			return err
		}
		if copyErr = n.sendCopies(ctx, store); !n.prunes() {
			return nil
		}
		return n.prune(ctx, store)
	})
	if err != nil {
		err = fmt.Errorf("its checkpoint or the prune failed: %w", err)
	}
	if err = errors.Join(err, copyErr); err != nil {
		return fmt.Errorf("the new point is stored, but %w", err)
	}
	return nil
}

// checkpoint names the newest point if its period has no checkpoint yet.
func (n night) checkpoint(ctx context.Context, store *versions.Store) error {
	if n.flags.checkpoint == "" {
		return nil
	}
	newest, err := store.Resolve(ctx, "latest", time.Now())
	if err != nil {
		return err
	}
	all, err := store.Checkpoints(ctx)
	name := n.flags.checkpoint.Checkpoint(newest.Time)
	if err != nil || slices.ContainsFunc(all, func(k versions.Checkpoint) bool { return k.Name == name }) {
		return err
	}
	return editCheckpoint(ctx, n.ui, store, name, []string{newest.Name}, false)
}

func (n night) prunes() bool { return n.flags.keep.policy() != versions.Policy{} }

func (n night) prune(ctx context.Context, store *versions.Store) error {
	spared, err := n.spared(ctx, store)
	if err != nil {
		return err
	}
	return runPrune(ctx, n.ui, store, versions.PruneOptions{Policy: n.flags.keep.policy(), MaxSize: int64(n.flags.maxSize.Size), Spare: spared}, false)
}
