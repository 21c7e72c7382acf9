package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/password"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/versions"
)

// The commands that setup writes into units and cron lines. Those outlive an
// upgrade, so the names and flags must stay.
const (
	scheduledBackupName = "scheduled-backup"
	scheduledVerifyName = "scheduled-verify"
	scheduledEndName    = "scheduled-end"
)

func scheduledBackupCommand() *cli.Command {
	return &cli.Command{
		Name:    scheduledBackupName,
		Args:    "SOURCE STORE",
		Summary: "back up, make a checkpoint if one is due, prune, and report a failure",
		Hidden:  true,
		Setup: func(flags *pflag.FlagSet) cli.Run {
			night := addNightFlags(flags)
			noCreate := flags.Bool("no-create", false, "fail if the store is not there")
			return func(ctx context.Context, ui *console.Console, args []string) error {
				job := night.newJob(ui, schedule.Backup, args[1])
				backup := &backupRun{how: versions.BackupOptions{NoCreate: *noCreate}, source: night.source, access: night.access, asJSON: new(false)}
				err := job.persist(ctx, func() error { return backup.run(ctx, ui, args) })
				if wentWell(err) && (night.checkpoint != "" || night.keep.given()) {
					if tidyErr := job.onStore(ctx, func(store *versions.Store) error { return night.tidy(ctx, ui, store) }); tidyErr != nil {
						err = fmt.Errorf("the new point is stored, but its checkpoint or the prune failed: %w", tidyErr)
					}
				}
				return job.finish(ctx, err)
			}
		},
	}
}

func scheduledVerifyCommand() *cli.Command {
	return &cli.Command{
		Name:    scheduledVerifyName,
		Args:    "STORE",
		Summary: "verify, and report a failure",
		Hidden:  true,
		Setup: func(flags *pflag.FlagSet) cli.Run {
			common := addJobFlags(flags)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				job := common.newJob(ui, schedule.Verify, args[0])
				return job.finish(ctx, job.onStore(ctx, func(store *versions.Store) error {
					return runVerify(ctx, ui, store, false, false)
				}))
			}
		},
	}
}

// scheduledEndCommand runs after each job, and hears from systemd how that ended.
func scheduledEndCommand() *cli.Command {
	return &cli.Command{
		Name:    scheduledEndName,
		Args:    "JOB STORE",
		Summary: "report a job that was killed or crashed, and so could not do it",
		Hidden:  true,
		Setup: func(*pflag.FlagSet) cli.Run {
			return func(ctx context.Context, ui *console.Console, args []string) error {
				ended := &job{ui: ui, kind: schedule.Job(args[0]), store: args[1]}
				if ended.kind != schedule.Backup && ended.kind != schedule.Verify {
					return cli.Usagef("JOB is %s or %s", schedule.Backup, schedule.Verify)
				}
				result := os.Getenv("SERVICE_RESULT")
				last, _ := schedule.LastFailure(ended.store) // A record that cannot be read is replaced.
				reported := last != nil && last.Job == ended.kind && time.Since(last.Time).Abs() < time.Minute
				if result != "" && result != "success" && !reported {
					ended.report(ctx, fmt.Sprintf("it was killed or crashed (%s %s); see `journalctl --user -t yesterfs`", result, os.Getenv("EXIT_STATUS")))
				}
				return nil
			}
		},
	}
}

// nightFlags are those that setup hands on to the nightly job.
type nightFlags struct {
	source     *sourceFlags
	keep       *keepFlags
	checkpoint schedule.Period
	*jobFlags
}

func addNightFlags(flags *pflag.FlagSet) *nightFlags {
	n := &nightFlags{source: addSourceFlags(flags), keep: addKeepFlags(flags)}
	flags.Var(&n.checkpoint, "checkpoint", "keep the first point of each `PERIOD` for good: daily, weekly, monthly or yearly")
	n.jobFlags = addJobFlags(flags)
	return n
}

// tidy names the newest point if its period has no checkpoint yet, and then prunes.
func (n *nightFlags) tidy(ctx context.Context, ui *console.Console, store *versions.Store) error {
	if n.checkpoint != "" {
		newest, err := store.Resolve(ctx, "latest", time.Now())
		if err != nil {
			return err
		}
		all, err := store.Checkpoints(ctx)
		if err != nil {
			return err
		}
		name := n.checkpoint.Checkpoint(newest.Time)
		if !slices.ContainsFunc(all, func(k versions.Checkpoint) bool { return k.Name == name }) {
			if err := editCheckpoint(ctx, ui, store, name, []string{newest.Name}, false); err != nil {
				return err
			}
		}
	}
	if policy := n.keep.policy(); policy != (versions.Policy{}) {
		return runPrune(ctx, ui, store, versions.PruneOptions{Policy: policy}, false)
	}
	return nil
}

const defaultRetry = "10min"

// jobFlags are those of every scheduled job.
type jobFlags struct {
	retryFor span
	access   *storeFlags
}

func addJobFlags(flags *pflag.FlagSet) *jobFlags {
	j := new(jobFlags)
	flags.Var(&j.retryFor, "retry-for", "let a run wait up to `SPAN` for a busy store, its drive or the network (default "+defaultRetry+")")
	j.access = addStoreFlags(flags, writesStore)
	return j
}

// job is one scheduled run.
type job struct {
	ui       *console.Console
	kind     schedule.Job
	store    string
	access   *storeFlags
	patience time.Duration
}

func (j *jobFlags) newJob(ui *console.Console, kind schedule.Job, store string) *job {
	j.access.unattendedWait = j.passwordWait()
	return &job{ui: ui, kind: kind, store: store, access: j.access, patience: j.patience()}
}

func (j *jobFlags) patience() time.Duration {
	length, _ := versions.ParseSpan(cmp.Or(j.retryFor.text, defaultRetry)) // The flag has checked it.
	return length
}

// passwordWait bounds a password command. One that waits for a locked keyring would
// keep the job running, and so hold off every later night without a word.
func (j *jobFlags) passwordWait() time.Duration { return max(j.patience(), time.Minute) }

func wentWell(err error) bool { return err == nil || exitCode(err) == exitIncomplete }

func (j *job) onStore(ctx context.Context, work func(*versions.Store) error) error {
	return j.persist(ctx, func() error { return j.access.use(ctx, j.ui, j.store, work) })
}

// persist repeats a step while its failure may pass, and patience lasts.
func (j *job) persist(ctx context.Context, step func() error) error {
	for pause, said := time.Second, ""; ; pause = min(2*pause, time.Minute) {
		err := step()
		if j.patience <= 0 || ctx.Err() != nil || !j.mayPass(err) {
			return err
		}
		if said != err.Error() {
			said = err.Error()
			j.ui.Warnf("trying again: %v", err)
		}
		// Only the pauses count, so that a link lost after hours of upload is tried again too.
		wait := min(pause, j.patience)
		j.patience -= wait
		select {
		case <-ctx.Done():
			return err
		case <-time.After(wait):
		}
	}
}

func (j *job) mayPass(err error) bool {
	switch {
	case exitCode(err) != exitFailed || errors.Is(err, versions.ErrWrongPassword) || errors.Is(err, password.ErrNoAnswer):
		return false
	case errors.Is(err, versions.ErrLocked):
		return true
	case !versions.IsLocal(j.store):
		return !errors.Is(err, versions.ErrNoStore) // The other side has answered that.
	}
	// systemd makes up for a missed night at login, before the desktop has mounted the
	// drive. Nothing else does, and so nothing else has reason to wait for one.
	return os.Getenv("INVOCATION_ID") != "" && (errors.Is(err, versions.ErrNoStore) || errors.Is(err, os.ErrPermission))
}

// finish makes a failure known to status and on the desktop, or takes the last one back.
func (j *job) finish(ctx context.Context, err error) error {
	if wentWell(err) {
		if clearErr := schedule.ClearFailure(j.store, j.kind); clearErr != nil {
			j.ui.Warnf("cannot clear the record of an earlier failure: %v", clearErr)
		}
		return err
	}
	message := err.Error()
	if errors.Is(err, context.Canceled) {
		message = "it was stopped before it had finished"
	}
	j.report(ctx, message)
	return fmt.Errorf("the scheduled %s failed: %w", j.kind, err)
}

func (j *job) report(ctx context.Context, message string) {
	if recordErr := schedule.RecordFailure(j.store, schedule.Failure{Job: j.kind, Time: time.Now(), Message: message}); recordErr != nil {
		j.ui.Warnf("cannot record the failure for `yesterfs status`: %v", recordErr)
	}
	if ctx.Err() == nil { // Whoever stopped the job needs no telling.
		schedule.Notify(ctx, fmt.Sprintf("The scheduled %s failed", j.kind), console.Escape(j.store)+"\n"+console.Escape(message))
	}
}
