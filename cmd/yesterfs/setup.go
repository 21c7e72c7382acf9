package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/filemanager"
	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/versions"
)

func setupCommand() *cli.Command {
	return &cli.Command{
		Name:    "setup",
		Args:    "[SOURCE [STORE [MOUNTPOINT]]]",
		Summary: "back up every midnight, and mount at every login",
		Aliases: []string{"schedule", "install", "enable", "cron"},
		About: `Creates the store, saves the options in ~/.config/yesterfs/NAME.toml, and starts
systemd units that follow that file. A night that was missed is made up for, and
the store is verified every month. No point is ever removed unless a --keep rule
is given. A failed run shows in the journal, in 'yesterfs status' and on the desktop.

To change an option, edit the file, or give --name and that option alone. With
SOURCE STORE MOUNTPOINT, the options replace all that are saved. Without systemd,
the cron lines and the autostart entry that do the same are printed.

No secret is written anywhere: an encrypted store needs --password-file or
--password-command, ssh a key that asks nothing, and S3 a profile in ~/.aws.`,
		Surplus: "a store holds one source, so for several folders name one above them all, as in\n" +
			"yesterfs setup / STORE MOUNTPOINT --only etc --only home",
		Examples: []cli.Example{
			{Does: "Keep everything, for good", Line: "yesterfs setup ~/Documents /srv/backups ~/Backups"},
			{Does: "Every hour, thinning out the past", Line: "yesterfs setup ~/src /srv/src ~/Past --schedule hourly --keep-within 2d --keep-daily 90"},
			{Does: "Add a copy on another machine", Line: "yesterfs setup --name backups --copy-to host:backups --dest-password-file ~/.backup-password"},
			{Does: "Change the schedule, and nothing else", Line: "yesterfs setup --name backups --schedule 02:30"},
			{Does: "Stop; the store stays", Line: "yesterfs setup --name backups --remove"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			s := &setupRun{flags: flags}
			flags.StringVar(&s.name, "name", "", "save the backup as `NAME`, which is otherwise taken from the store")
			flags.StringVar(&s.when, "schedule", "daily", "back up `WHEN`: hourly, daily, weekly, a time such as 02:30, or a systemd calendar")
			flags.BoolVar(&s.encrypt, "encrypt", false, "make the store an encrypted one")
			addNoParityFlag(flags, &s.noParity)
			flags.StringArrayVar(&s.copyTo, "copy-to", nil, "after each backup, copy the new points to the store `DEST`; can be repeated")
			flags.StringVar(&s.destPasswordFile, "dest-password-file", "", "encrypt the copy with the password in `FILE`")
			flags.BoolVar(&s.system, "system", false, "write system units, which run as root and need no login")
			flags.BoolVar(&s.noStart, "no-start", false, "write the units, but neither enable nor start them")
			flags.BoolVar(&s.remove, "remove", false, "stop and remove the units and the saved file; the store is not touched")
			s.nightFlags = addNightFlags(flags)
			return s.run
		},
	}
}

type setupRun struct {
	name, when                                 string
	encrypt, noParity, system, noStart, remove bool
	copyTo                                     []string
	destPasswordFile                           string
	*nightFlags
	flags *pflag.FlagSet

	// old is what was set up for the store before, if anything; see findOld.
	old *saved.Backup
	// backup is what is being set up.
	backup *saved.Backup
	units  schedule.Units
}

func (s *setupRun) run(ctx context.Context, ui *console.Console, args []string) (err error) {
	switch {
	case len(args) < 3 && (len(args) > 0 || s.name == ""):
		return cli.Usagef("%s is missing; give all of SOURCE STORE MOUNTPOINT, or --name alone for a backup that is saved",
			[]string{"SOURCE", "STORE", "MOUNTPOINT"}[len(args)])
	case s.system && os.Geteuid() != 0:
		return errors.New("--system writes to /etc, which only root may; run it with sudo")
	}
	if err := s.findOld(args); err != nil {
		return err
	}
	if s.remove {
		return s.undo(ctx, ui, args)
	}
	dropped := schedule.DropSecrets()
	defer s.access.release()
	if err := s.gather(ctx, args); err != nil {
		return err
	}
	plan, err := s.plan(ctx)
	if err != nil {
		return err
	}
	var noSystemd error
	var fallback schedule.Fallback
	if !s.noStart {
		noSystemd = s.units.CheckSystemd(ctx)
	}
	if noSystemd != nil {
		// A line for cron is short, and PATH often long.
		plan.Environment = s.environment(s.access.passwordCommand+s.before+s.after+s.onFailure != "" || plan.Copies != nil)
		if fallback, err = plan.Fallback(); err != nil {
			return fmt.Errorf("systemd cannot be reached, and %w", err)
		}
	}
	points, err := s.prepare(ctx, ui)
	stores := append([]string{plan.Store}, plan.Copies...)
	inS3 := func(location string) bool { return strings.HasPrefix(location, "s3://") }
	if err != nil && len(dropped) > 0 && slices.ContainsFunc(stores, inS3) {
		err = fmt.Errorf("%w\nsetup did not use %s, since no secret is written into a unit; keys belong in ~/.aws/credentials", err, strings.Join(dropped, ", "))
	}
	if err != nil {
		return err
	}
	if err := s.save(ctx); err != nil {
		return err
	}
	if slices.ContainsFunc(stores, func(location string) bool { return !versions.IsLocal(location) && !inS3(location) }) {
		ui.Notef("note: at night ssh cannot ask for a passphrase, and may have no agent; give it a key that needs neither.")
	}
	managers := s.addMenuEntry(ui, plan.Mount[0])
	if noSystemd != nil {
		s.printChanges(ui)
		s.printFallback(ui, fallback, noSystemd)
	} else if err := s.install(ctx, ui, plan, points == 0); err != nil {
		return err
	}
	if managers != nil {
		ui.Notef("\"Earlier versions\" is in the right-click menu of %s.", strings.Join(managers, ", "))
	}
	return nil
}

// addMenuEntry returns the user's file managers that have got the entry. The backups work without it.
func (s *setupRun) addMenuEntry(ui *console.Console, program string) []string {
	if s.system {
		return nil
	}
	managers, err := filemanager.Install(program)
	if err != nil {
		ui.Warnf("%v", err)
	}
	return managers
}

// removeMenuEntry takes the entry away if the user has no backup left.
func (s *setupRun) removeMenuEntry(ui *console.Console) {
	left, err := saved.All()
	if s.system || err != nil || slices.ContainsFunc(left, func(b *saved.Backup) bool { return !b.IsSystem() }) {
		return
	}
	if err := filemanager.Remove(); err != nil {
		ui.Warnf("cannot take \"Earlier versions\" out of the file manager: %v", err)
	}
}
