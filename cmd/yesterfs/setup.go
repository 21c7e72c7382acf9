package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/versions"
)

func setupCommand() *cli.Command {
	return &cli.Command{
		Name:    "setup",
		Args:    "SOURCE STORE MOUNTPOINT",
		Summary: "back up every midnight, and mount at every login",
		Aliases: []string{"schedule", "install", "enable", "cron"},
		About: `Creates the store, writes systemd user units, and starts them. A night that was
missed is made up for at the next start, and the store is verified every month.
No point is ever removed unless a --keep rule is given. A failed run shows in the
journal, in 'yesterfs status' and on the desktop.

Run it again, with all the options you want, to change them. Each store has units
of its own. Without systemd, the cron lines and the autostart entry that do the
same are printed.

No secret is written anywhere: an encrypted store needs --password-file or
--password-command, ssh a key that asks nothing, and S3 a profile in ~/.aws.`,
		Examples: []cli.Example{
			{Does: "Keep everything, for good", Line: "yesterfs setup ~/Documents /srv/backups ~/Backups"},
			{Does: "Every hour, thinning out the past", Line: "yesterfs setup ~/src /srv/src ~/Past --schedule hourly --keep-within 2d --keep-daily 90"},
			{Does: "Stop; the store stays", Line: "yesterfs setup ~/Documents /srv/backups ~/Backups --remove"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			s := new(setupRun)
			flags.StringVar(&s.when, "schedule", "daily", "back up `WHEN`: hourly, daily, weekly, a time such as 02:30, or a systemd calendar")
			flags.BoolVar(&s.encrypt, "encrypt", false, "make the store an encrypted one")
			flags.BoolVar(&s.noStart, "no-start", false, "write the units, but neither enable nor start them")
			flags.BoolVar(&s.remove, "remove", false, "stop and remove the store's units; the store is not touched")
			s.nightFlags = addNightFlags(flags)
			return s.run
		},
	}
}

type setupRun struct {
	when                     string
	encrypt, noStart, remove bool
	*nightFlags
}

func (s *setupRun) run(ctx context.Context, ui *console.Console, args []string) error {
	if slices.Contains(args, "") {
		return cli.Usagef("an argument is empty; give SOURCE STORE MOUNTPOINT")
	}
	units, err := schedule.UnitsOf(args[1])
	if err != nil {
		return err
	}
	if s.remove {
		return s.undo(ctx, ui, units, args[1])
	}
	dropped := schedule.DropSecrets()
	plan, err := s.plan(ctx, args[0], args[1], args[2])
	if err != nil {
		return err
	}
	var noSystemd error
	var fallback schedule.Fallback
	if !s.noStart {
		noSystemd = schedule.CheckSystemd(ctx)
	}
	if noSystemd != nil {
		if fallback, err = plan.Fallback(); err != nil {
			return fmt.Errorf("systemd cannot be reached, and %w", err)
		}
	}
	points, err := s.prepare(ctx, ui, plan, units)
	err = explainOrder(err, plan)
	if err != nil && len(dropped) > 0 && strings.HasPrefix(plan.Store, "s3://") {
		err = fmt.Errorf("%w\nsetup did not use %s, since no secret is written into a unit; keys belong in ~/.aws/credentials", err, strings.Join(dropped, ", "))
	}
	if err != nil {
		return err
	}
	if !versions.IsLocal(plan.Store) && !strings.HasPrefix(plan.Store, "s3://") {
		ui.Notef("note: at night ssh cannot ask for a passphrase, and may have no agent; give it a key that needs neither.")
	}
	if noSystemd != nil {
		printFallback(ui, fallback, noSystemd)
		return nil
	}
	return s.install(ctx, ui, plan, units, points == 0)
}

// plan turns the command line into those of the jobs.
func (s *setupRun) plan(ctx context.Context, source, store, mountPoint string) (p *schedule.Plan, err error) {
	if !versions.IsLocal(mountPoint) {
		return nil, cli.Usagef("the mount point %s names a remote store, so %s; write ./NAME for a folder with a colon", mountPoint, setupSwapped)
	}
	if err := s.checkFilesLast(); err != nil {
		return nil, err
	}
	if s.keep.given() && s.keep.policy() == (versions.Policy{}) {
		return nil, cli.Usagef("the policy keeps nothing; give a --keep rule above 0, or none to keep every point")
	}
	if s.encrypt && !s.access.namesPassword() {
		return nil, cli.Usagef("--encrypt needs --password-file or --password-command, since nobody types a password at night")
	}
	p = &schedule.Plan{Source: source, Store: store, MountPoint: mountPoint}
	if p.When, err = schedule.ParseCalendar(ctx, s.when); err != nil {
		return nil, cli.Usagef("--schedule: %w", err)
	}
	for _, path := range []*string{&p.Source, &p.Store, &p.MountPoint} {
		if path != &p.Store || versions.IsLocal(store) {
			if *path, err = filepath.Abs(*path); err != nil {
				return nil, err
			}
		}
	}
	self, selfErr := installedProgram()
	excludes, sourceErr := s.source.arguments()
	access, accessErr := s.access.arguments()
	if err := errors.Join(selfErr, sourceErr, accessErr); err != nil {
		return nil, err
	}
	// To accept a rollback once is not to accept every later one.
	access = withoutFlag(access, "accept-rollback")
	mount := withoutFlag(access, "limit-upload")
	if s.retryFor.text != "" {
		access = append(access, "--retry-for="+s.retryFor.text)
	}
	night := slices.Concat(excludes, s.keep.arguments())
	if s.checkpoint != "" {
		night = append(night, "--checkpoint="+string(s.checkpoint))
	}
	p.Backup = slices.Concat([]string{self, scheduledBackupName, "--no-create"}, night, access, []string{"--", p.Source, p.Store})
	p.Verify = slices.Concat([]string{self, scheduledVerifyName}, access, []string{"--", p.Store})
	p.Mount = slices.Concat([]string{self, "mount", "--foreground", "--wait"}, mount, []string{"--", p.Store, p.MountPoint})
	p.End = []string{self, scheduledEndName, "--"}
	p.Environment = schedule.Environment(p.Store, s.access.passwordCommand != "")
	return p, nil
}

func withoutFlag(words []string, name string) []string {
	return slices.DeleteFunc(slices.Clone(words), func(word string) bool { return strings.HasPrefix(word, "--"+name+"=") })
}

// installedProgram returns this program's path. It prefers the one on the PATH, since
// a symlink there is what stays in place through an upgrade.
func installedProgram() (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	if found, err := exec.LookPath("yesterfs"); err == nil && filepath.IsAbs(found) {
		if target, err := filepath.EvalSymlinks(found); err == nil && target == self {
			return found, nil
		}
	}
	return self, nil
}

func (s *setupRun) install(ctx context.Context, ui *console.Console, plan *schedule.Plan, units schedule.Units, isEmpty bool) error {
	verb := "Wrote"
	if units.Exist() {
		verb = "Updated"
	}
	if err := units.Write(plan); err != nil {
		return err
	}
	// All is done before anything is printed, since a closed pipe ends the program.
	journal := fmt.Sprintf("journalctl --user -u '%s-*'", units.Name)
	if !s.noStart {
		err := units.Start(ctx)
		if err == nil && isEmpty {
			err = units.StartBackup(ctx)
		}
		if err != nil {
			return fmt.Errorf("the units are written to %s, but did not all start: %w\n%s tells why; then run setup again", units.Dir, err, journal)
		}
	}
	ui.Summaryf("%s the units %s-* in %s:", verb, units.Name, units.Dir)
	s.describe(ui, plan)
	if s.noStart {
		ui.Summaryf("Nothing is started. To start them:")
		ui.Summaryf("  %s", units.StartCommand())
		return nil
	}
	ui.Summaryf("They are enabled, and the store is mounted.")
	if isEmpty {
		ui.Summaryf("The first backup is running in the background.")
	}
	ui.Summaryf("To see how it goes: %s", schedule.ShellCommand("yesterfs", "status", plan.Store))
	ui.Summaryf("To read the log: %s", journal)
	ui.Summaryf("To back up also while you are logged out: loginctl enable-linger")
	return nil
}

func (s *setupRun) describe(ui *console.Console, plan *schedule.Plan) {
	ui.Summaryf("  backup  %s to %s, %s", plan.Source, plan.Store, plan.When.Words)
	if rules := s.keep.arguments(); len(rules) > 0 {
		ui.Summaryf("  prune   after each backup, with %s", strings.Join(rules, " "))
	} else {
		ui.Summaryf("  prune   never: every point is kept")
	}
	if s.checkpoint != "" {
		ui.Summaryf("  keep    a %s checkpoint, for good", s.checkpoint)
	}
	ui.Summaryf("  verify  every month")
	ui.Summaryf("  mount   on %s, at every login", plan.MountPoint)
}

func printFallback(ui *console.Console, f schedule.Fallback, reason error) {
	ui.Warnf("nothing is scheduled yet, since there is no systemd for this user: %v", reason)
	ui.Printf("# Add these lines with `crontab -e`. cron does not make up for a missed night.")
	for _, line := range f.CronLines {
		ui.Printf("%s", line)
	}
	ui.Printf("")
	ui.Printf("# To mount at login, save this as %s", f.AutostartPath)
	for line := range strings.SplitSeq(f.Autostart, "\n") {
		ui.Printf("%s", line)
	}
}

func (s *setupRun) undo(ctx context.Context, ui *console.Console, units schedule.Units, store string) (err error) {
	switch {
	case !units.Exist():
		ui.Warnf("%s has no units in %s; if cron runs its backups, remove the lines with `crontab -e`, and the autostart entry %s.desktop", store, units.Dir, units.Name)
	case s.noStart || schedule.CheckSystemd(ctx) != nil:
		if err = units.Remove(); err == nil {
			ui.Summaryf("Removed the units %s-*, and stopped nothing. The store %s is as it was.", units.Name, store)
		}
	default:
		if err = units.StopAndRemove(ctx); err == nil {
			ui.Summaryf("Stopped and removed the units %s-*. The store %s is as it was.", units.Name, store)
		}
	}
	if err != nil {
		return err
	}
	return errors.Join(schedule.ClearFailure(store, schedule.Backup), schedule.ClearFailure(store, schedule.Verify))
}
