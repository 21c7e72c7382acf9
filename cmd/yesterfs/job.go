package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/hook"
	"github.com/yesterfs/yesterfs/cmd/internal/password"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/versions"
)

const (
	defaultRetry       = "10min"
	defaultHookTimeout = "1h"
)

// jobFlags are those of every scheduled job.
type jobFlags struct {
	before, after, onFailure string
	hookTimeout, retryFor    span
	access                   *storeFlags

	set *pflag.FlagSet
}

func addJobFlags(flags *pflag.FlagSet) *jobFlags {
	j := &jobFlags{set: pflag.NewFlagSet("job", pflag.ContinueOnError)}
	j.set.SortFlags = false
	j.set.StringVar(&j.before, "before", "", "run a shell `COMMAND` first; if it fails, there is no backup")
	j.set.StringVar(&j.after, "after", "", "run a shell `COMMAND` last, however the backup went")
	j.set.StringVar(&j.onFailure, "on-failure", "", "run a shell `COMMAND` when a backup or the monthly verify has failed")
	j.set.Var(&j.hookTimeout, "hook-timeout", "stop each of these commands after `SPAN` (default "+defaultHookTimeout+")")
	j.set.Var(&j.retryFor, "retry-for", "let a run wait up to `SPAN` for a busy store, its drive or the network (default "+defaultRetry+")")
	flags.AddFlagSet(j.set)
	j.access = addStoreFlags(flags, writesStore)
	return j
}

func (s span) or(fallback string) time.Duration {
	length, _ := versions.ParseSpan(cmp.Or(s.text, fallback)) // The flag has checked it.
	return length
}

// passwordWait bounds a password command. One that waits for a locked keyring would
// keep the job running, and so hold off every later night without a word.
func (j *jobFlags) passwordWait() time.Duration { return max(j.retryFor.or(defaultRetry), time.Minute) }

// job is one run of the nightly backup or of the monthly verify.
type job struct {
	*jobFlags
	ui       *console.Console
	kind     schedule.Job
	store    string
	records  schedule.Records
	facts    hook.Facts
	patience time.Duration
	// byHand is set if somebody waits for the run, and can plug a drive in and try again.
	byHand bool
}

func (j *jobFlags) newJob(ui *console.Console, kind schedule.Job, store string) *job {
	j.access.unattendedWait = j.passwordWait()
	return &job{
		jobFlags: j, ui: ui, kind: kind, store: store, records: schedule.RecordsOf(store, false),
		facts: hook.Facts{Job: string(kind), Store: store}, patience: j.retryFor.or(defaultRetry),
	}
}

func wentWell(err error) bool { return err == nil || exitCode(err) == exitIncomplete }

// joinOutcomes joins the results of several steps. One that merely skipped files must
// not make another's failure pass for that, as it would in exitCode.
func joinOutcomes(errs ...error) error {
	var failures, warnings []error
	for _, err := range errs {
		if wentWell(err) {
			warnings = append(warnings, err)
		} else {
			failures = append(failures, err)
		}
	}
	return cmp.Or(errors.Join(failures...), errors.Join(warnings...))
}

// do runs the job's work, as the only such job on the store, and makes its outcome known.
func (j *job) do(ctx context.Context, work func() error) error {
	var end func()
	err := j.persist(ctx, func() (err error) {
		end, err = markRunning(j.ui, j.records, j.kind)
		return err
	})
	if err != nil {
		// The other run's snapshot is not ours to release. It may hang, so a missed night is made known.
		if err = fmt.Errorf("the %s was not started: %w", j.kind, err); j.byHand {
			return err
		}
		return j.finish(ctx, err)
	}
	defer end()
	if j.kind == schedule.Backup {
		err = j.runHook(ctx, "before", j.before, nil)
		if err != nil && ctx.Err() == nil {
			err = fmt.Errorf("%w, so nothing was backed up", err)
		}
	}
	if err == nil {
		err = work()
	}
	return j.finish(ctx, j.runAfter(ctx, err))
}

// markRunning lets status see that a job is running, and how far it is. Its only error is
// schedule.ErrRunning: a backup matters more than its progress, which a full disk may not hold.
func markRunning(ui *console.Console, records schedule.Records, kind schedule.Job) (end func(), err error) {
	run, err := records.Begin(kind)
	if errors.Is(err, schedule.ErrRunning) {
		return func() {}, err
	} else if err != nil {
		return func() {}, nil
	}
	ui.Observer = func(w console.Work) {
		run.Report(schedule.Progress{Stage: w.Doing, Files: w.Files, TotalFiles: w.TotalFiles, Bytes: w.Bytes, TotalBytes: w.TotalBytes})
	}
	return func() {
		ui.Observer = nil
		run.End()
	}, nil
}

// runHook runs one of the user's commands, and tells it the outcome if there is one yet.
func (j *job) runHook(ctx context.Context, flag, command string, outcome *error) error {
	facts := j.facts
	if outcome != nil {
		facts.Outcome, facts.ExitCode = "success", exitCode(*outcome)
		if *outcome != nil {
			facts.Outcome, facts.Message = "failure", describeFailure(*outcome)
		}
		if facts.ExitCode == exitIncomplete {
			facts.Outcome = "incomplete"
		}
	}
	if command != "" && j.ui.Observer != nil {
		j.ui.Observer(console.Work{Doing: "in the --" + flag + " command"})
	}
	return hook.Run(ctx, flag, command, j.hookTimeout.or(defaultHookTimeout), &facts)
}

// runAfter runs the --after command of a backup, even of one that was stopped, and
// returns the outcome of both.
func (j *job) runAfter(ctx context.Context, outcome error) error {
	if j.kind != schedule.Backup {
		return outcome
	}
	err := j.runHook(context.WithoutCancel(ctx), "after", j.after, &outcome)
	if err != nil && wentWell(outcome) {
		err = fmt.Errorf("the new point is stored, but %w", err)
	}
	return joinOutcomes(outcome, err)
}

func (j *job) onStore(ctx context.Context, work func(*versions.Store) error) error {
	return j.persist(ctx, func() error { return j.access.use(ctx, j.ui, j.store, work) })
}

// persist repeats a step while its failure may pass, and patience lasts.
func (j *job) persist(ctx context.Context, step func() error) error {
	return j.persistAt(ctx, j.store, step)
}

// persistAt is persist for a step on the store at a location, which may be a copy.
func (j *job) persistAt(ctx context.Context, location string, step func() error) error {
	longestPause := time.Minute
	if versions.IsLocal(location) { // Nobody is troubled by another look.
		longestPause = 2 * time.Second
	}
	for pause, said := time.Second, ""; ; pause = min(2*pause, longestPause) {
		err := step()
		if j.patience <= 0 || ctx.Err() != nil || !j.mayPassAt(location, err) {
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

func (j *job) mayPassAt(location string, err error) bool {
	switch {
	case exitCode(err) != exitFailed || errors.Is(err, versions.ErrWrongPassword) || errors.Is(err, password.ErrNoAnswer):
		return false
	case errors.Is(err, versions.ErrLocked), errors.Is(err, schedule.ErrRunning):
		return true
	case j.byHand, isDiskFull(err):
		return false
	case !versions.IsLocal(location):
		return !errors.Is(err, versions.ErrNoStore) && !errors.Is(err, versions.ErrOtherStore) && !errors.Is(err, versions.ErrOtherHistory) // The other side has answered that.
	}
	// systemd makes up for a missed night at login, before the desktop has mounted the
	// drive. Nothing else does, and so nothing else has reason to wait for one.
	return os.Getenv("INVOCATION_ID") != "" && (errors.Is(err, versions.ErrNoStore) || errors.Is(err, os.ErrPermission))
}

// finish makes a failure known, or takes the last one back.
func (j *job) finish(ctx context.Context, err error) error {
	// A verify is incomplete if live files differ from their backup, which the user must hear.
	if err == nil || wentWell(err) && j.kind == schedule.Backup {
		if clearErr := j.records.Failure(j.kind).Clear(); clearErr != nil {
			j.ui.Warnf("cannot clear the record of an earlier failure: %v", clearErr)
		}
		return err
	}
	j.report(ctx, err)
	if j.byHand {
		return err
	}
	return fmt.Errorf("the scheduled %s failed: %w", j.kind, err)
}

// report tells of a failure in status, on the desktop and through the user's command.
func (j *job) report(ctx context.Context, failure error) {
	message := describeFailure(failure)
	if err := j.records.NoteFailure(schedule.Failure{Job: j.kind, Time: time.Now(), Message: message}); err != nil {
		j.ui.Warnf("cannot record the failure for `yesterfs status`: %v", err)
	}
	if ctx.Err() != nil { // Whoever stopped the job needs no telling.
		return
	}
	j.tell(ctx, fmt.Sprintf("The scheduled %s failed", j.kind), message)
	if err := j.runHook(ctx, "on-failure", j.onFailure, &failure); err != nil {
		j.ui.Warnf("%v", err)
	}
}

func describeFailure(err error) string {
	if errors.Is(err, context.Canceled) {
		return "it was stopped before it had finished"
	}
	return err.Error()
}

// warn tells of something that needs the user's attention although the job went well.
func (j *job) warn(ctx context.Context, title, message string) {
	j.tell(ctx, title, message)
	facts := j.facts
	facts.Outcome, facts.Message = "warning", title+": "+message
	if err := hook.Run(ctx, "on-failure", j.onFailure, j.hookTimeout.or(defaultHookTimeout), &facts); err != nil {
		j.ui.Warnf("%v", err)
	}
}

// tell shows a message on the desktop, unless the user is reading the job's output.
func (j *job) tell(ctx context.Context, title, message string) {
	if !j.ui.IsWatched() {
		schedule.Notify(ctx, title, console.Escape(j.store)+"\n"+console.Escape(message))
	}
}
