package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/versions"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name:    "run",
		Args:    "[NAME]",
		Summary: "do now what a saved backup does every night",
		Aliases: []string{"now", "start"},
		About: `Runs the hooks, the backup, its checkpoint, the copies and the prune, as the file
that setup saved has them. Without NAME, every saved backup is run. NAME can also
be the path of such a file.`,
		Examples: []cli.Example{
			{Does: "Back everything up now", Line: "yesterfs run"},
			{Does: "See what a changed exclude does", Line: "yesterfs run documents --dry-run"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			r := new(savedRun)
			flags.BoolVarP(&r.how.DryRun, "dry-run", "n", false, "list what would change; store nothing, and run no hook")
			flags.BoolVar(&r.verify, "verify", false, "do the monthly job instead")
			flags.BoolVar(&r.how.Rehash, "rehash", false, "read every file, even those that look unchanged")
			flags.BoolVar(&r.how.AllowEmpty, "allow-empty", false, "accept a source that has become empty")
			flags.BoolVar(&r.how.SourceMoved, "source-moved", false, "accept a source at another path than last time")
			flags.BoolVar(&r.acceptRollback, "accept-rollback", false, "accept an encrypted store that was rolled back")
			flags.BoolVar(&r.how.NoCreate, "no-create", false, "make no store, even for a file that has no store-id")
			flags.BoolVar(&r.scheduled, "scheduled", false, "wait for the drive or the network, as nobody is there")
			flags.Lookup("scheduled").Hidden = true
			return r.run
		},
	}
}

type savedRun struct {
	how                               versions.BackupOptions
	verify, scheduled, acceptRollback bool
}

func (r *savedRun) run(ctx context.Context, ui *console.Console, args []string) error {
	if r.verify && r.how.DryRun {
		return cli.Usagef("--dry-run is for the backup; leave it or --verify out")
	}
	schedule.DropSecrets() // What works by hand must work at night.
	if len(args) == 1 {
		backup, err := findSaved(args[0])
		if err != nil {
			return err
		}
		return r.runOne(ctx, ui, backup)
	}
	all, err := saved.All()
	if err != nil || len(all) == 0 {
		return cmp.Or(err, errNothingSaved())
	}
	var errs []error
	for _, backup := range all {
		if len(all) > 1 {
			ui.Summaryf("%s:", backup.Name)
		}
		if err := r.runOne(ctx, ui, backup); ctx.Err() != nil {
			return cmp.Or(err, ctx.Err())
		} else if err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", backup.Name, err))
		}
	}
	return joinOutcomes(errs...)
}

func (r *savedRun) runOne(ctx context.Context, ui *console.Console, backup *saved.Backup) error {
	kind := schedule.Backup
	if r.verify {
		kind = schedule.Verify
	}
	n, err := loadNight(ctx, backup)
	defer n.access.release()
	n.access.acceptRollback = r.acceptRollback
	job := n.savedJob(ui, kind, backup)
	job.byHand = !r.scheduled
	switch {
	case r.how.DryRun:
		if err != nil {
			return err
		}
		preview := &backupRun{how: r.how, source: n.source, access: n.access, asJSON: new(false)}
		return preview.run(ctx, ui, []string{backup.Source(), job.store})
	case err != nil:
		return job.finish(ctx, err)
	}
	// An earlier slip may have hidden the store, and been recorded under the file's name.
	if err := schedule.RecordsOf(backup.File, backup.IsSystem()).Failure(kind).Clear(); err != nil {
		ui.Warnf("%v", err)
	}
	if r.verify {
		return job.verify(ctx, backup.LiveSource(), n.verifySample, n.copies)
	}
	return night{job, n}.run(ctx, backup.Source(), r.how)
}

// findSaved returns the backup that a NAME argument means: by its name, its file,
// its store or its mount.
func findSaved(argument string) (*saved.Backup, error) {
	if strings.HasSuffix(argument, ".toml") && saved.Named(argument) == nil {
		return saved.Read(argument), nil
	}
	if backup := cmp.Or(saved.Named(argument), saved.OfStore(argument), saved.OfMountPoint(argument)); backup != nil {
		return backup, nil
	}
	all, err := saved.All()
	if err != nil || len(all) == 0 {
		return nil, cmp.Or(err, errNothingSaved())
	}
	names := make([]string, len(all))
	for i, backup := range all {
		names[i] = backup.Name
	}
	if guess := cli.Nearest(argument, names); guess != "" {
		return nil, fmt.Errorf("no backup is saved as %q; did you mean %q?", argument, guess)
	}
	return nil, fmt.Errorf("no backup is saved as %q; there are: %s", argument, strings.Join(names, ", "))
}

func errNothingSaved() error {
	if old := schedule.Unsaved(); old != nil {
		return fmt.Errorf("no backup is saved yet; run `yesterfs setup SOURCE STORE MOUNTPOINT` once more for %s, which keeps its options", strings.Join(old, " and "))
	}
	return errors.New("no backup is saved; `yesterfs setup` saves one, and only root sees those of `setup --system`")
}

// loadNight returns the flags that a saved backup sets. With an error it returns those
// that could be read, so that the failure can reach the user. The caller releases their access.
func loadNight(ctx context.Context, backup *saved.Backup) (*nightFlags, error) {
	flags := pflag.NewFlagSet(backup.Name, pflag.ContinueOnError)
	n := addNightFlags(flags)
	copies, copiesErr := loadCopies(backup)
	n.copies = copies
	errs := []error{backup.Err, backup.Apply(flags), copiesErr}
	_ = n.access.adopt(backup.Settings) // Apply has named its faults.
	if when := backup.Find("schedule"); when.Value != "" {
		if _, err := schedule.ParseCalendar(ctx, when.Value); err != nil {
			errs = append(errs, when.Errorf("%v", err))
		}
	}
	return n, errors.Join(append(errs, n.check(backup.Settings))...)
}

// check refuses settings that the flags take one by one, and that would fail at night.
func (n *nightFlags) check(settings saved.Settings) error {
	for _, setting := range settings {
		if setting.Key == "exclude" {
			if err := versions.CheckPattern(setting.Value); err != nil {
				return setting.Errorf("%v", err)
			}
		}
	}
	switch {
	case n.maxSize.text != "" && n.keep.policy() == versions.Policy{}:
		return settings.Find("max-size").Errorf("give a keep rule too, such as --keep-daily 7, or one huge file could cost all history overnight")
	case n.hookTimeout.or(defaultHookTimeout) <= 0:
		return settings.Find("hook-timeout").Errorf("no command can finish in no time; give a span such as 10min")
	case n.access.passwordFile != "" && n.access.passwordCommand != "":
		return settings.Find("password-command").Errorf("give a password file or a password command, not both")
	}
	return nil
}

// savedJob returns a job of a saved backup. If its file does not even name the store,
// the file stands for that in records and messages.
func (n *nightFlags) savedJob(ui *console.Console, kind schedule.Job, backup *saved.Backup) *job {
	j := n.newJob(ui, kind, cmp.Or(backup.Store(), backup.File))
	j.records = schedule.RecordsOf(j.store, backup.IsSystem())
	j.facts.Name, j.facts.Source = backup.Name, backup.Source()
	return j
}
