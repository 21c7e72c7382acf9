package saved

import (
	"errors"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/cmd/internal/paths"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
)

// MountKeys are the keys that the mount's unit gets as flags.
var MountKeys = []string{"password-file", "password-command", "remote-program", "s3-endpoint"}

// unitKeys are those that setup copies into the units, so that an edit needs setup again.
var unitKeys = append([]string{"store", "schedule", "mount-point", "environment"}, MountKeys...)

// Change is a key that differs between two backups, with its line in the file of
// each. A line is empty where the key has no value.
type Change struct{ Key, Old, New string }

// Changes returns what differs in a newer backup.
func (b *Backup) Changes(newer *Backup) (changes []Change) {
	compare := func(prefix string, old, new Settings) {
		for _, k := range keys {
			if change := (Change{prefix + k.name, old.Line(k.name), new.Line(k.name)}); change.Old != change.New {
				for _, line := range []*string{&change.Old, &change.New} {
					if *line != "" {
						*line = prefix + *line
					}
				}
				changes = append(changes, change)
			}
		}
	}
	compare("", b.Settings, newer.Settings)
	for _, old := range b.Copies {
		compare(copyTable+".", old, newer.Copy(old.Store()))
	}
	for _, added := range newer.Copies {
		if b.Copy(added.Store()) == nil {
			compare(copyTable+".", nil, added.Without("store-id"))
		}
	}
	return changes
}

// Copy returns the settings of the copy at a location, or nil.
func (b *Backup) Copy(location string) Settings {
	if i := slices.IndexFunc(b.Copies, func(c Settings) bool { return paths.SameStore(c.Store(), location) }); i >= 0 {
		return b.Copies[i]
	}
	return nil
}

// NamesPassword reports whether the settings say where a password comes from.
func (s Settings) NamesPassword() bool {
	return s.Value("password-file")+s.Value("password-command") != ""
}

// WayTo returns the settings of a copy, with the backup's own way to reach and unlock a
// store wherever the copy has none. A copy never takes the backup's keep rules.
func (b *Backup) WayTo(own Settings) Settings {
	shared := []string{"remote-program", "s3-endpoint", "limit-upload", "environment"}
	if !own.NamesPassword() {
		shared = append(shared, "password-file", "password-command")
	}
	all := slices.Clone(own)
	for _, setting := range b.Settings {
		if slices.Contains(shared, setting.Key) && own.Value(setting.Key) == "" {
			all = append(all, setting)
		}
	}
	return all
}

// FromFlags returns the settings for words of the form --key=value or --key.
func FromFlags(words []string) (settings Settings) {
	for _, word := range words {
		key, value, hasValue := strings.Cut(strings.TrimPrefix(word, "--"), "=")
		if !hasValue {
			value = "true"
		}
		if value != "" {
			settings = append(settings, Setting{Key: key, Value: value})
		}
	}
	return settings
}

func (b *Backup) installation() schedule.Record[schedule.Installation] {
	return schedule.InstallationOf(b.File, b.IsSystem())
}

// unitLines returns, by key, what setup puts into the units or has to prepare.
func (b *Backup) unitLines() map[string]string {
	lines := map[string]string{}
	for _, key := range unitKeys {
		lines[key] = b.Line(key)
	}
	for _, c := range b.Copies {
		lines[copyTable] += c.Line("store") + "\n"
	}
	return lines
}

// NoteInstalled records that units, or lines for cron, now follow the file as it is.
func (b *Backup) NoteInstalled(units schedule.Units) error {
	return b.installation().Write(schedule.Installation{Units: units.Name, Lines: b.unitLines()})
}

// InstalledUnits returns the name of the units that setup last wrote for the file, or "".
func (b *Backup) InstalledUnits() string {
	if installed, _ := b.installation().Read(); installed != nil { // setup replaces a bad record.
		return installed.Units
	}
	return ""
}

// NeedsSetup returns the keys whose edits the units do not follow yet. For a file that
// setup has never seen, that is each of those keys that has a value.
func (b *Backup) NeedsSetup() (edited []string) {
	installed, _ := b.installation().Read() // setup replaces a bad record.
	if installed == nil {
		installed = new(schedule.Installation)
	}
	for key, line := range b.unitLines() {
		if installed.Lines[key] != line {
			edited = append(edited, key)
		}
	}
	slices.Sort(edited)
	return edited
}

// Remove deletes the file, and the record of its setup.
func (b *Backup) Remove() error {
	return errors.Join(b.installation().Clear(), paths.RemoveFile(b.File))
}
