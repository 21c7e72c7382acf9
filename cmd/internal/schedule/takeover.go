package schedule

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// OldBackupCommand is the command that units run which have no saved backup behind
// them, as the first release wrote them.
const OldBackupCommand = "scheduled-backup"

// OldOptions is what the units of the first release were told.
type OldOptions struct {
	// Flags are words such as --keep-daily=30, the schedule among them.
	Flags         []string
	Source, Store string
	MountPoint    string
	Environment   []string
}

// OldOptions returns the options of units that the first release wrote, or nil if
// these are other units or there are none.
func (u Units) OldOptions() *OldOptions {
	backup, mount := u.command(backupService), u.command(mountService)
	start, end := slices.Index(backup, OldBackupCommand), slices.Index(backup, "--")
	if start < 0 || end < start || len(backup) != end+3 {
		return nil
	}
	old := &OldOptions{Flags: slices.Clone(backup[start+1 : end]), Source: backup[end+1], Store: backup[end+2]}
	if len(mount) > 0 {
		old.MountPoint = mount[len(mount)-1]
	}
	for _, when := range u.settings(backupTimer, "OnCalendar") {
		if at, err := time.Parse(dailyLayout, when); err == nil {
			when = strings.Replace(at.Format("15:04"), "00:00", "daily", 1)
		}
		old.Flags = append(old.Flags, "--schedule="+when)
	}
	for _, setting := range u.settings(backupService, "Environment") {
		old.Environment = append(old.Environment, splitUnitWords(setting)...)
	}
	return old
}

// settings returns the values that one of the units gives to a key.
func (u Units) settings(end, key string) (values []string) {
	content, _ := os.ReadFile(u.path(end)) // A unit that is not there has none.
	for line := range strings.SplitSeq(string(content), "\n") {
		if value, ok := strings.CutPrefix(line, key+"="); ok {
			values = append(values, value)
		}
	}
	return values
}

// command undoes unitCommand for a service's ExecStart.
func (u Units) command(end string) []string {
	words := splitUnitWords(strings.Join(u.settings(end, "ExecStart"), " "))
	for i := range words {
		words[i] = strings.ReplaceAll(words[i], "$$", "$")
	}
	return words
}

// splitUnitWords undoes unitWord for each word of a setting.
func splitUnitWords(value string) []string {
	words := regexp.MustCompile(`"(\\.|[^"\\])*"|\S+`).FindAllString(value, -1)
	for i, word := range words {
		if plain, err := strconv.Unquote(word); err == nil {
			word = plain
		}
		words[i] = strings.ReplaceAll(word, "%%", "%")
	}
	return words
}

// Unsaved returns the stores whose user units the first release wrote.
func Unsaved() (stores []string) {
	units, err := UnitsOf("", false)
	if err != nil {
		return nil
	}
	for _, other := range units.neighbours() {
		if old := other.OldOptions(); old != nil {
			stores = append(stores, old.Store)
		}
	}
	return stores
}
