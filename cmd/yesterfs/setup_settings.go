package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/paths"
	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/versions"
)

// findOld finds what was set up before, and the store's units. Units of the first
// release give a backup that has no File.
func (s *setupRun) findOld(args []string) (err error) {
	if s.name != "" {
		if err := saved.CheckName(s.name); err != nil {
			return cli.Usagef("--name: %w", err)
		}
	}
	var store string
	named := saved.Named(s.name)
	switch {
	case len(args) == 0:
		if s.old, err = findSaved(s.name); err != nil {
			return err
		}
		store, s.name = s.old.Store(), s.old.Name
	case named != nil && named.Store() != "" && !paths.SameStore(named.Store(), args[1]):
		return fmt.Errorf("%s is the name of the backup to %s; choose another, or change the store in %s", s.name, named.Store(), named.File)
	default:
		store, s.old = args[1], cmp.Or(named, saved.OfStore(args[1]))
	}
	if s.old != nil && s.system && !s.old.IsSystem() {
		return fmt.Errorf("that backup is saved in %s, for user units; run `%s --remove` first", s.old.File, s.old.SetupCommand())
	}
	s.system = s.system || s.old != nil && s.old.IsSystem()
	if s.units, err = schedule.UnitsOf(store, s.system); err != nil {
		return err
	}
	if options := s.units.OldOptions(); s.old == nil && options != nil {
		words := append(options.Flags, "--source="+options.Source, "--store="+options.Store, "--mount-point="+options.MountPoint)
		for _, setting := range options.Environment {
			words = append(words, "--environment="+setting)
		}
		s.old = &saved.Backup{Settings: saved.FromFlags(words).Without("no-create")}
	}
	return nil
}

// inherit returns the old settings that stand unless a flag says otherwise. With
// SOURCE STORE MOUNTPOINT that is none of a saved backup's, so that a rule is dropped
// by leaving it out. Units of the first release have no file to show what they hold.
func (s *setupRun) inherit(ctx context.Context, args []string) (*saved.Backup, error) {
	if s.old == nil || len(args) > 0 && s.old.File != "" {
		return new(saved.Backup), nil
	}
	old, err := loadNight(ctx, s.old)
	if old.access.release(); err != nil {
		return nil, err
	}
	kept := s.old.Settings
	if s.access.namesPassword() {
		kept = kept.Without("password-file", "password-command")
	}
	s.access.restoreEnvironment = kept.Setenv()
	return s.old, kept.Apply(s.flags)
}

// gather makes the backup that is to be saved, from the command line and the old one.
func (s *setupRun) gather(ctx context.Context, args []string) error {
	if s.keep.given() && s.keep.policy() == (versions.Policy{}) && len(args) > 0 {
		return cli.Usagef("the policy keeps nothing; give a --keep rule above 0, or none to keep every point")
	}
	inherited, err := s.inherit(ctx, args)
	if err != nil {
		return err
	}
	if s.encrypt && !s.access.namesPassword() {
		return cli.Usagef("--encrypt needs --password-file or --password-command, since nobody types a password at night")
	}
	if err := s.checkFilesLast(); err != nil {
		return err
	}
	source, store, mountPoint := inherited.Source(), inherited.Store(), inherited.MountPoint()
	if len(args) > 0 {
		if !versions.IsLocal(args[2]) {
			return cli.Usagef("the mount point %s names a remote store, so %s; write ./NAME for a folder with a colon", args[2], setupSwapped)
		}
		var sourceErr, storeErr, mountErr error
		source, sourceErr = filepath.Abs(args[0])
		store, storeErr = absoluteStore(args[1])
		mountPoint, mountErr = filepath.Abs(args[2])
		if err := errors.Join(sourceErr, storeErr, mountErr); err != nil {
			return err
		}
	}
	if s.name == "" && s.old != nil {
		s.name = s.old.Name
	}
	if s.backup, err = saved.New(cmp.Or(s.name, saved.NameFor(store)), s.system); err != nil {
		return err
	}
	options, err := s.settings()
	if err != nil {
		return err
	}
	if err := s.check(options); err != nil {
		return &cli.UsageError{Err: err}
	}
	s.backup.Settings = append(saved.FromFlags([]string{"--source=" + source, "--store=" + store, "--mount-point=" + mountPoint, "--schedule=" + s.when}), options...)
	if err := s.gatherCopies(inherited.Copies); err != nil {
		return err
	}
	environment := schedule.StoreEnvironment(store)
	for _, c := range s.backup.Copies {
		environment = append(environment, schedule.StoreEnvironment(c.Store())...)
	}
	if inherited.File != "" {
		s.backup.File, s.access.storeIDs = inherited.File, inherited.StoreIDs()
		environment = append(inherited.Values("environment"), environment...)
	}
	for _, setting := range environment {
		if !slices.Contains(s.backup.Values("environment"), setting) {
			s.backup.Settings = append(s.backup.Settings, saved.Setting{Key: "environment", Value: setting})
		}
	}
	return nil
}

func absoluteStore(location string) (string, error) {
	if versions.IsLocal(location) {
		return filepath.Abs(location)
	}
	return location, nil
}

// withID returns settings that accept a store. The old ids stay if it has one of them,
// as when drives take turns.
func withID(settings saved.Settings, oldIDs []string, store *versions.Store) saved.Settings {
	if !slices.Contains(oldIDs, store.ID()) {
		oldIDs = []string{store.ID()}
	}
	settings = settings.Without("store-id")
	for _, id := range oldIDs {
		settings = append(settings, saved.Setting{Key: "store-id", Value: id})
	}
	return settings
}

// save writes the file, and removes what the backup had under another name or store.
func (s *setupRun) save(ctx context.Context) error {
	// A file that says the same already keeps the user's own layout.
	isSame := s.old != nil && s.old.Err == nil && s.old.File == s.backup.File && len(s.old.Changes(s.backup)) == 0
	if !isSame {
		if err := s.backup.Save(s.old); err != nil {
			return err
		}
	}
	if s.old != nil && s.old.File != "" {
		if installed := s.installedUnits(); installed != s.units && installed.Exist() {
			if _, err := s.removeUnits(ctx, installed); err != nil {
				return err
			}
		}
		if s.old.File != s.backup.File {
			if err := s.old.Remove(); err != nil {
				return err
			}
		}
	}
	return s.backup.NoteInstalled(s.units)
}

// printChanges lists what differs from the old settings. What is dropped gets a
// warning, since it is most often an option that was forgotten.
func (s *setupRun) printChanges(ui *console.Console) {
	if s.old == nil {
		return
	}
	if s.old.File == "" {
		ui.Summaryf("Took over the units that were there, with their options.")
		s.old.Settings = s.old.Without("environment")
	}
	var dropped []string
	for _, change := range s.old.Changes(s.backup) {
		switch {
		case change.Key == "store-id" && change.Old != "":
			ui.Warnf("the store at %s is not the one that was set up there before; the backups go to this one from now on", s.backup.Store())
		case strings.HasSuffix(change.Key, "store-id"), change.Key == "environment" && s.old.File == "":
		case change.New == "":
			dropped = append(dropped, change.Old)
		case change.Old == "":
			ui.Summaryf("Added    %s", change.New)
		default:
			ui.Summaryf("Changed  %s  (was%s)", change.New, strings.TrimPrefix(change.Old, change.Key+" ="))
		}
	}
	for _, line := range dropped {
		ui.Warnf("dropped %s", line)
	}
	if dropped != nil && s.flags.NArg() > 0 {
		ui.Notef("note: SOURCE STORE MOUNTPOINT replaces all saved options; `%s` with an option changes only that one.", s.backup.SetupCommand())
	}
}
