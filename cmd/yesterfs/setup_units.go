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

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
)

// plan returns the command lines that run the saved backup.
func (s *setupRun) plan(ctx context.Context) (p *schedule.Plan, err error) {
	b := s.backup
	p = &schedule.Plan{Source: b.Source(), Store: b.Store(), MountPoint: b.MountPoint(), Environment: s.environment(true)}
	if p.When, err = schedule.ParseCalendar(ctx, s.when); err != nil {
		return nil, cli.Usagef("--schedule: %w", err)
	}
	for _, c := range b.Copies {
		p.Copies = append(p.Copies, c.Store())
	}
	self, err := installedProgram()
	if err != nil {
		return nil, err
	}
	p.Backup = []string{self, "run", "--scheduled", "--no-create", "--", b.File}
	p.Verify = []string{self, "run", "--scheduled", "--verify", "--", b.File}
	p.End = []string{self, scheduledEndName, "--saved=" + b.File, "--"}
	// The mount does not read the file, so that a slip in it cannot keep the backups out of sight.
	p.Mount = []string{self, "mount", "--foreground", "--wait"}
	for _, key := range saved.MountKeys {
		if value := b.Value(key); value != "" {
			p.Mount = append(p.Mount, "--"+key+"="+value)
		}
	}
	p.Mount = append(p.Mount, "--", p.Store, p.MountPoint)
	return p, nil
}

// environment returns the variables that the units get.
func (s *setupRun) environment(runsPrograms bool) []string {
	settings := schedule.Environment(s.backup.Store(), runsPrograms)
	if s.system { // Under sudo these may lead into the user's home.
		settings = slices.DeleteFunc(settings, func(setting string) bool { return strings.HasPrefix(setting, "XDG_") })
	}
	for _, setting := range s.backup.Values("environment") {
		if !slices.Contains(settings, setting) {
			settings = append(settings, setting)
		}
	}
	return settings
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

func (s *setupRun) install(ctx context.Context, ui *console.Console, plan *schedule.Plan, isEmpty bool) error {
	units, verb := s.units, "Wrote"
	if units.Exist() {
		verb = "Updated"
	}
	mountChanged, err := units.Write(ctx, plan)
	// All is done before anything is printed, since a closed pipe ends the program.
	journal := schedule.ShellCommand(units.Command("journalctl", "-u", units.Name+"-*")...)
	if err == nil && !s.noStart {
		if err = units.Start(ctx, mountChanged); err == nil && isEmpty {
			err = units.StartBackup(ctx)
		}
		if err != nil {
			err = fmt.Errorf("the units are written to %s, but did not all start: %w\n%s tells why; then run setup again", units.Dir, err, journal)
		}
	}
	if s.printChanges(ui); err != nil {
		return err
	}
	ui.Summaryf("%s the units %s-* in %s:", verb, units.Name, units.Dir)
	s.describe(ui, plan)
	switch {
	case s.noStart:
		ui.Summaryf("Nothing is started. To start them:")
		ui.Summaryf("  %s", units.StartCommand())
	case mountChanged:
		ui.Summaryf("They are enabled, and the store is mounted.")
	default:
		ui.Summaryf("They are enabled, and the mount was left as it is.")
	}
	if isEmpty && !s.noStart {
		ui.Summaryf("The first backup is running in the background.")
	}
	s.printNextSteps(ui.Summaryf)
	if !s.noStart {
		ui.Summaryf("To read the log: %s", journal)
	}
	if !s.noStart && !s.system {
		ui.Summaryf("To back up also while you are logged out: loginctl enable-linger")
	}
	return nil
}

func (s *setupRun) printNextSteps(print func(string, ...any)) {
	print("To see how it goes: yesterfs status")
	print("To back up now: %s", s.backup.RunCommand())
	print("To change what it does, edit %s", s.backup.File)
}

func (s *setupRun) describe(ui *console.Console, plan *schedule.Plan) {
	ui.Summaryf("  backup  %s to %s, %s", plan.Source, plan.Store, plan.When.Words)
	for _, location := range plan.Copies {
		ui.Summaryf("  copy    to %s, after each backup", location)
	}
	if rules := s.keep.arguments(); len(rules) > 0 {
		if s.maxSize.Size > 0 {
			rules = append(rules, "--max-size="+s.maxSize.text)
		}
		ui.Summaryf("  prune   after each backup, with %s", strings.Join(rules, " "))
	} else {
		ui.Summaryf("  prune   never: every point is kept")
	}
	if s.checkpoint != "" {
		ui.Summaryf("  keep    a %s checkpoint, for good", s.checkpoint)
	}
	ui.Summaryf("  verify  every month")
	if s.system {
		ui.Summaryf("  mount   on %s, for root, at every start", plan.MountPoint)
	} else {
		ui.Summaryf("  mount   on %s, at every login", plan.MountPoint)
	}
}

func (s *setupRun) printFallback(ui *console.Console, f schedule.Fallback, reason error) {
	ui.Warnf("nothing is scheduled yet, since there is no systemd for this user: %v", reason)
	s.printNextSteps(ui.Notef)
	ui.Printf("# Add these lines with `crontab -e`, in place of any for this store. cron does not make up for a missed night.")
	for _, line := range f.CronLines {
		ui.Printf("%s", line)
	}
	ui.Printf("")
	ui.Printf("# To mount at login, save this as %s", f.AutostartPath)
	for line := range strings.SplitSeq(f.Autostart, "\n") {
		ui.Printf("%s", line)
	}
}

// installedUnits returns the units that setup wrote for the old backup. They are named
// after its store, which an edit may have changed since.
func (s *setupRun) installedUnits() schedule.Units {
	units := s.units
	if s.old != nil && s.old.File != "" {
		if name := s.old.InstalledUnits(); name != "" {
			units.Name = name
		}
	}
	return units
}

// removeUnits removes units, and stops them first if it can.
func (s *setupRun) removeUnits(ctx context.Context, units schedule.Units) (stopped bool, err error) {
	if s.noStart || units.CheckSystemd(ctx) != nil {
		return false, units.Remove()
	}
	return true, units.StopAndRemove(ctx)
}

func (s *setupRun) undo(ctx context.Context, ui *console.Console, args []string) error {
	var store string
	if len(args) > 0 {
		store = args[1]
	} else {
		store = s.old.Store()
	}
	if units := s.installedUnits(); !units.Exist() {
		ui.Warnf("%s has no units in %s; if cron runs its backups, remove the lines with `crontab -e`, and the autostart entry %s.desktop", store, units.Dir, units.Name)
	} else if stopped, err := s.removeUnits(ctx, units); err != nil {
		return err
	} else if stopped {
		ui.Summaryf("Stopped and removed the units %s-*. The store %s is as it was.", units.Name, store)
	} else {
		ui.Summaryf("Removed the units %s-*, and stopped nothing. The store %s is as it was.", units.Name, store)
	}
	var err error
	if s.old != nil && s.old.File != "" {
		if err = s.old.Remove(); err == nil {
			ui.Summaryf("Removed %s.", s.old.File)
		}
	}
	s.removeMenuEntry(ui)
	return errors.Join(err, schedule.RecordsOf(store, s.system).Clear())
}
