package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

const labelWidth = 13

func statusCommand() *cli.Command {
	return &cli.Command{
		Name:    "status",
		Args:    "[STORE]",
		Summary: "say how old the last backup is, and how each store is doing",
		Aliases: []string{"info", "stats"},
		About: `Without STORE, every saved backup is shown. No file data is read. A scheduled
run that failed is shown too, even when the store cannot be reached.
The exit code is 4 while the store is known to be damaged.`,
		Examples: []cli.Example{
			{Does: "Have a look", Line: "yesterfs status"},
			{Does: "For monitoring: silent unless a night was missed", Line: "yesterfs status /srv/backups --max-age 36h --quiet"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			var maxAge span
			flags.Var(&maxAge, "max-age", "fail if the last backup is older than `SPAN`, such as 36h, or there is none")
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, readsStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				s := statusRun{ui, access, maxAge, *asJSON}
				if len(args) == 0 {
					return s.all(ctx)
				}
				location, backup := findStore(args[0])
				document, err := s.show(ctx, location, cmp.Or(backup, saved.OfStore(location)), backup != nil)
				if s.asJSON {
					err = errors.Join(err, console.JSON(ui, document))
				}
				return err
			}
		},
	}
}

type statusRun struct {
	ui     *console.Console
	access *storeFlags
	maxAge span
	asJSON bool
}

// row prints a line of the summary.
func (s statusRun) row(label, format string, args ...any) {
	if !s.asJSON {
		s.ui.Summaryf("%s", strings.TrimSpace(fmt.Sprintf("%-*s%s", labelWidth, label, fmt.Sprintf(format, args...))))
	}
}

// alarm prints a line that --quiet does not hide.
func (s statusRun) alarm(color console.Color, label, format string, args ...any) {
	if !s.asJSON {
		s.ui.Colorf(color, "%-*s%s", labelWidth, label, fmt.Sprintf(format, args...))
	}
}

// show reports on one store, and on the backup that is saved for it, if there is one.
// With useSaved, that backup also says how to reach the store.
func (s statusRun) show(ctx context.Context, location string, backup *saved.Backup, useSaved bool) (document statusJSON, err error) {
	records := schedule.RecordsOf(location, false)
	s.access.adopted = location
	var copies []*savedCopy
	if backup != nil {
		records = schedule.RecordsOf(cmp.Or(location, backup.File), backup.IsSystem())
		copies, err = s.showSaved(ctx, backup, &document)
		if s.access.storeIDs = backup.StoreIDs(); useSaved {
			_ = s.access.adopt(backup.Settings) // showSaved has named its faults.
		}
	}
	if backup == nil {
		err = refusedFileOf(location)
	}
	s.showRuns(records, &document)
	s.showSkipped(records, &document)
	if location != "" {
		err = errors.Join(err, s.access.use(ctx, s.ui, location, func(store *versions.Store) error {
			return errors.Join(s.showStore(ctx, store, location, &document), s.showCopies(ctx, store, copies, document.savedJSON))
		}))
	}
	if err != nil {
		document.Error = err.Error()
	}
	if document.storeStatusJSON != nil {
		document.Damaged = exitCode(err) == exitDamaged
	}
	return document, err
}

// refusedFileOf says what is wrong with a store's saved file, if that is too wrong to name its store.
func refusedFileOf(location string) error {
	backups, _ := saved.All() // A folder that cannot be listed holds nothing that this user can run.
	for _, b := range backups {
		if units, err := schedule.UnitsOf(location, b.IsSystem()); b.Err != nil && err == nil && b.InstalledUnits() == units.Name {
			return b.Err
		}
	}
	return nil
}

func (s statusRun) showStore(ctx context.Context, store *versions.Store, location string, document *statusJSON) error {
	status, err := store.Status(ctx)
	if err != nil {
		return err
	}
	names, err := checkpointNames(ctx, store)
	if err != nil {
		return err
	}
	document.storeStatusJSON = newStoreStatusJSON(&status, store.Encrypted(), names[status.Newest.Number])
	switch p := status.Newest; {
	case status.Points > 0:
		s.row("Last backup", "%s (%s)", units.Age(time.Since(p.Time)), p.Name)
		s.row("Source", "%s on %s: %s, %s", p.Source, p.Host, units.Count(p.Files, "file"), units.Bytes(p.Bytes))
	case document.Running != nil && document.Running.Job == schedule.Backup:
		s.row("Last backup", "the first one is running")
	default:
		s.row("Last backup", "never")
	}
	s.row("Points", "%s, with %s", units.Number(status.Points), units.Count(status.Checkpoints, "checkpoint"))
	s.row("Stored", "%s, for %s in all points", units.Bytes(status.StoredBytes), units.Bytes(status.RepresentedBytes))
	document.Disk = s.showDisk(location)
	if status.Points > 0 || document.Running == nil {
		s.row("Last verify", "%s", describeVerify(&status))
	}
	if !status.OldestCheck.IsZero() {
		s.row("Oldest check", "%s", units.Age(time.Since(status.OldestCheck)))
	} else if status.LastVerifySample > 0 {
		s.row("Oldest check", "some data has not been read yet")
	}
	if status.FailedPacks > 0 {
		s.alarm(console.Red, "DRIVE", "it has begun to fail: bad bytes were found in %s, last %s; copy the store to a new drive",
			units.Count(status.FailedPacks, "pack"), units.Age(time.Since(status.LastFailedPack)))
	}
	if store.Encrypted() {
		s.row("Encrypted", "yes")
	} else {
		s.row("Encrypted", "no")
	}
	s.row("Log entry", "%d", status.LogEntry)
	return judgeStatus(&status, s.maxAge)
}

func judgeStatus(s *versions.Status, maxAge span) (err error) {
	switch age := time.Since(s.Newest.Time); {
	case maxAge.text == "":
	case s.Points == 0:
		err = errors.New("the store has no backup yet")
	case age > maxAge.length:
		err = fmt.Errorf("the last backup was %s, which is older than %s", units.Age(age), maxAge.text)
	case age < -maxAge.length:
		// Otherwise one wrong date would silence the monitor for years.
		err = fmt.Errorf("the last backup, %s, is dated in the future; check the clock", s.Newest.Name)
	}
	if s.DamagedChunks > 0 {
		err = errors.Join(err, damagef("the store holds damaged data; `yesterfs verify` names the files, and `yesterfs repair` heals what it can"))
	} else if s.MendablePacks > 0 {
		err = errors.Join(err, damagef("the store is damaged, but nothing is lost; `yesterfs repair` mends %s from parity", units.Count(s.MendablePacks, "pack")))
	}
	return err
}

func describeVerify(s *versions.Status) string {
	if s.LastVerify.IsZero() {
		return "never"
	}
	text := units.Age(time.Since(s.LastVerify))
	if s.LastVerifyQuick {
		text += " (quick)"
	} else if s.LastVerifySample > 0 {
		text += fmt.Sprintf(" (a sample of %g%%)", s.LastVerifySample)
	}
	if s.LastVerifyProblems > 0 {
		return text + ", found " + units.Count(s.LastVerifyProblems, "problem")
	}
	return text + ", found no damage"
}
