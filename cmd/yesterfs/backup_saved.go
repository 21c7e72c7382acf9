package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/versions"
)

// runByHand is the backup command. It takes no option from a saved backup, but it
// must not undermine one that has the same store.
func (b *backupRun) runByHand(ctx context.Context, ui *console.Console, args []string) error {
	store := args[1]
	backup := saved.OfStore(store)
	if backup == nil {
		if named := saved.Named(store); named != nil && !versions.IsStore(store) {
			ui.Warnf("STORE is a location here, so this is a new store in the folder %s; `%s` runs the saved backup of that name", store, named.RunCommand())
		}
		if units, err := schedule.UnitsOf(store, false); err != nil || !units.Exist() {
			return b.run(ctx, ui, args)
		}
	} else {
		b.access.storeIDs = backup.StoreIDs()
		b.warnOfOmissions(ui, backup)
	}

	b.how.NoCreate = true
	records := schedule.RecordsOf(store, backup != nil && backup.IsSystem())
	if !b.how.DryRun {
		end, _ := markRunning(ui, records, schedule.Backup) // The store's own lock keeps two backups apart.
		defer end()
	}
	err := b.run(ctx, ui, args)
	noteSkipped(ui, records, &b.result)
	if errors.Is(err, versions.ErrNoStore) {
		return fmt.Errorf("%w\nthat store has been set up for the nightly backup, so no new one is made in its place", err)
	}
	return err
}

// warnOfOmissions names the saved rules that leave files out, and that this run lacks.
func (b *backupRun) warnOfOmissions(ui *console.Console, backup *saved.Backup) {
	words, _ := b.source.arguments() // The backup itself fails without a working folder.
	given := saved.FromFlags(words)
	var omitted []string
	for _, setting := range backup.Settings {
		leavesOut := slices.Contains([]string{"exclude", "exclude-from", "only", "one-file-system"}, setting.Key) && setting.Value != "false"
		if leavesOut && !slices.Contains(given.Values(setting.Key), setting.Value) {
			omitted = append(omitted, "--"+setting.Key+" "+schedule.ShellCommand(setting.Value))
		}
	}
	if omitted != nil {
		list := strings.ReplaceAll(strings.Join(omitted, " "), "--one-file-system true", "--one-file-system")
		ui.Warnf("this backup lacks %s, which %s has saved for that store; `%s` uses them", list, backup.File, backup.RunCommand())
	}
}

// noteSkipped keeps for status what a backup could not store, and returns the files
// that the user has not been told of before.
func noteSkipped(ui *console.Console, records schedule.Records, result *versions.BackupResult) []schedule.SkippedFile {
	if result.Point.Name == "" {
		return nil
	}
	unstored := map[string]bool{}
	for _, path := range result.Unstored {
		unstored[path] = true
	}
	files := make([]schedule.SkippedFile, len(result.Warnings))
	for i, warning := range result.Warnings {
		files[i] = schedule.SkippedFile{Path: []byte(warning.Path), Message: warning.Err.Error(), InNoPoint: unstored[warning.Path]}
	}
	news, err := records.NoteSkipped(files, time.Now())
	if err != nil {
		ui.Warnf("cannot record the skipped files for `yesterfs status`: %v", err)
	}
	return news
}
