package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

const (
	// skippedShown is how many skipped files are named, except in JSON.
	skippedShown = 10
	// nearlyFull is the percentage of a disk in use from which status warns.
	nearlyFull = 90
)

// all shows every saved backup, and the stores whose units the first release wrote.
func (s statusRun) all(ctx context.Context) error {
	backups, err := saved.All()
	errs, documents := []error{err}, []statusJSON{}
	show := func(name, location string, backup *saved.Backup) {
		if len(documents) > 0 {
			s.row("", "")
		}
		one := s
		one.access = s.access.fresh()
		defer one.access.release()
		document, err := one.show(ctx, location, backup, true)
		if documents = append(documents, document); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", name, err))
		}
	}
	for _, backup := range backups {
		show(backup.Name, backup.Store(), backup)
	}
	for _, store := range schedule.Unsaved() {
		show(store, store, nil)
		s.row("Settings", "not saved yet; run `yesterfs setup` once more, which keeps the options")
	}
	if len(documents) == 0 && s.maxAge.text != "" {
		errs = append(errs, errNothingSaved())
	} else if len(documents) == 0 {
		s.ui.Notef("note: %v; `yesterfs status STORE` shows any store.", errNothingSaved())
	}
	if s.asJSON {
		errs = append(errs, console.JSON(s.ui, documents))
	}
	return errors.Join(errs...)
}

// showSaved says what is saved for the store, and returns its copies, or what is wrong with its file.
func (s statusRun) showSaved(ctx context.Context, backup *saved.Backup, document *statusJSON) ([]*savedCopy, error) {
	n, err := loadNight(ctx, backup)
	n.access.release()
	document.savedJSON = &savedJSON{
		Name: backup.Name, File: backup.File, Source: backup.Source(), SourceBase64: console.ExactBytes(backup.Source()),
		Store: backup.Store(), MountPoint: backup.MountPoint(), Schedule: cmp.Or(backup.Value("schedule"), "daily"),
		NeedsSetup: []string{}, Copies: []copyStatusJSON{},
	}
	s.row("Backup", "%s, saved in %s", backup.Name, backup.File)
	if err != nil {
		return nil, err
	}
	when, _ := schedule.ParseCalendar(ctx, document.Schedule) // loadNight has checked it.
	s.row("Store", "%s, %s", backup.Store(), when.Words)
	if document.NeedsSetup = neverNull(backup.NeedsSetup()); len(document.NeedsSetup) > 0 {
		s.alarm(console.Yellow, "EDITED", "the units do not follow %s yet; run `%s`", strings.Join(document.NeedsSetup, ", "), backup.SetupCommand())
	}
	return n.copies, nil
}

// showRuns says which job has failed, and which is running.
func (s statusRun) showRuns(records schedule.Records, document *statusJSON) {
	failure, err := records.LastFailure()
	if err != nil {
		s.ui.Warnf("%v", err)
	}
	if document.Failure = failure; failure != nil {
		s.alarm(console.Red, "FAILED", "the scheduled %s, %s: %s", failure.Job, units.Age(time.Since(failure.Time)), strings.ReplaceAll(failure.Message, "\n", "; "))
	}
	document.Running = cmp.Or(records.Running(schedule.Backup), records.Running(schedule.Verify))
	if p := document.Running; p != nil {
		work := console.Work{Doing: cmp.Or(p.Stage, "working"), Files: p.Files, TotalFiles: p.TotalFiles, Bytes: p.Bytes, TotalBytes: p.TotalBytes}
		s.row("Running", "the %s, for %s; %s", p.Job, units.Duration(time.Since(p.Started)), work)
	} else if document.savedJSON != nil {
		s.row("Running", "no")
	}
}

// showSkipped names the files that the latest backup could not store.
func (s statusRun) showSkipped(records schedule.Records, document *statusJSON) {
	document.Skipped = []skippedJSON{}
	skipped, err := records.Skipped().Read()
	if err != nil {
		s.ui.Warnf("%v", err)
	}
	if skipped == nil {
		return
	}
	document.SkippedCount = skipped.Count
	for i, file := range skipped.Files {
		document.Skipped = append(document.Skipped, skippedJSON{warningJSON{newPathJSON(string(file.Path)), file.Message}, file.InNoPoint, file.Since})
		label := "Skipped"
		if file.InNoPoint {
			label = "IN NO POINT"
		}
		if i < skippedShown {
			s.alarm(console.Yellow, label, "%s, since %s: %s", console.Escape(string(file.Path)), file.Since.Format(time.DateOnly), console.Escape(file.Message))
		}
	}
	if skipped.Count > skippedShown {
		s.alarm(console.Yellow, "Skipped", "%s more; --json and the journal name them", units.Number(skipped.Count-skippedShown))
	}
}

// showDisk gives the free space on the disk of a store on this machine.
func (s statusRun) showDisk(location string) *diskJSON {
	var disk unix.Statfs_t
	if !versions.IsLocal(location) || unix.Statfs(location, &disk) != nil || disk.Blocks == 0 {
		return nil
	}
	// As in df, the blocks that are reserved for root count for nothing.
	free, used := int64(disk.Bavail)*disk.Frsize, int64(disk.Blocks-disk.Bfree)*disk.Frsize
	percent := int(math.Ceil(100 * float64(used) / float64(max(used+free, 1))))
	document := &diskJSON{free, used + free, percent >= nearlyFull}
	text := units.Bytes(free) + " of " + units.Bytes(used+free)
	if document.NearlyFull {
		text += fmt.Sprintf("; warning: the disk is %d%% full, so prune or make room", percent)
	}
	s.row("Free space", "%s", text)
	return document
}
