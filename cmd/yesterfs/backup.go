package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/password"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

func backupCommand() *cli.Command {
	return &cli.Command{
		Name:    "backup",
		Args:    "SOURCE STORE",
		Summary: "add the present state of a folder to a store, as a new point",
		Aliases: []string{"create", "snapshot", "save"},
		Advice:  map[string]string{"encrypt": "run `yesterfs init STORE --encrypt` once, and then back up to that store"},
		Surplus: surplusSources,
		About: `The first backup creates the store, unencrypted; for an encrypted one run
'yesterfs init --encrypt' first. Later backups read only the files that changed,
where the filesystem can prove which those are. On a network share, FAT or FUSE
they read every file, unless --trust-mtime is given.

A file that cannot be read, or that keeps changing, is named in a warning. The
rest is stored, and the exit code is 3. See 'yesterfs help patterns' for leaving
files out, and 'yesterfs help stores' for stores on other machines.`,
		Examples: []cli.Example{
			{Does: "To a folder", Line: "yesterfs backup ~/Documents /srv/backups"},
			{Does: "To another machine, leaving some files out", Line: "yesterfs backup ~/src host:backups/src --exclude build/ --exclude '*.o'"},
			{Does: "Several folders, to one store", Line: "yesterfs backup / /srv/backups --only etc --only home"},
			{Does: "A snapshot, under the name of the live folder", Line: "yesterfs backup /snapshots/home /srv/backups --source-name /home"},
			{Does: "Import an old copy; go from the oldest to the newest", Line: "yesterfs backup /old/july /srv/backups --at 2009-07-21 --source-moved"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			b := &backupRun{source: addSourceFlags(flags)}
			flags.Func("at", "date the point at `TIME`, not now; no earlier than the newest point", func(text string) (err error) {
				b.how.At, err = versions.ParseTime(text, time.Now())
				return err
			})
			flags.BoolVarP(&b.how.DryRun, "dry-run", "n", false, "list what would change, and store nothing")
			flags.BoolVarP(&b.verbose, "verbose", "v", false, "list what changed")
			flags.BoolVar(&b.how.Rehash, "rehash", false, "read every file, even those that look unchanged")
			flags.BoolVar(&b.how.AllowEmpty, "allow-empty", false, "accept a source, or the mount point of a drive in it, that has become empty")
			flags.BoolVar(&b.how.SourceMoved, "source-moved", false, "accept a source at another path than last time")
			flags.BoolVar(&b.how.NoCreate, "no-create", false, "fail if the store is not there, as when its drive is unplugged")
			addNoParityFlag(flags, &b.noParity)
			b.asJSON = addJSONFlag(flags)
			b.access = addStoreFlags(flags, writesStore)
			return b.runByHand
		},
	}
}

const surplusSources = "a store holds one source, so for several folders name one above them all, as in\n" +
	"yesterfs backup / STORE --only etc --only home"

type backupRun struct {
	how      versions.BackupOptions
	verbose  bool
	noParity bool
	asJSON   *bool
	source   *sourceFlags
	access   *storeFlags

	changes []versions.Change
	result  versions.BackupResult
}

func (b *backupRun) run(ctx context.Context, ui *console.Console, args []string) (err error) {
	start, how := time.Now(), b.how
	if err := b.source.apply(ui, args[0], &how); err != nil {
		return err
	}
	how.Slow, how.Stalled = func(reason string) { ui.Notef("note: %s", reason) }, warnOfStall(ui)
	// Whoever names a password expects encryption, and must not get a plain store.
	how.NoCreate = how.NoCreate || b.access.namesPassword()
	if how.DryRun || b.verbose {
		how.Changed = func(c versions.Change) { b.changes = append(b.changes, c) }
	}
	report, stop := showProgress(ui)
	how.Progress = report
	opts := b.access.options(ctx, ui)
	opts.NoParity = b.noParity
	result, err := versions.Backup(ctx, args[0], args[1], opts, how)
	stop()
	b.result = result
	if errors.Is(err, versions.ErrNoStore) && how.NoCreate && !b.how.NoCreate {
		return fmt.Errorf("there is no store at %s, and backup would make an unencrypted one; run `yesterfs init --encrypt` first", args[1])
	}
	if err != nil && result.Point.Name == "" {
		return b.access.explain(err, args[1])
	}

	if b.access.secret == nil && (b.access.namesPassword() || result.Created && os.Getenv(password.Variable) != "") {
		ui.Warnf("%s is not encrypted, so the password was not used; `yesterfs init --encrypt` makes a store that is", args[1])
	}
	if time.Until(how.At) > time.Minute {
		ui.Warnf("--at %s lies in the future", how.At.Format(time.DateTime))
	}
	if err := errors.Join(err, b.report(ui, &result, time.Since(start))); err != nil {
		return err
	}
	switch {
	case result.Damaged > 0:
		return damagef("the new point is whole, but older data in the store is damaged; run `yesterfs verify` to see which versions")
	case len(result.Warnings) > 0:
		return incompletef("the backup is done, with %s above", units.Count(len(result.Warnings), "warning"))
	}
	return nil
}

type backupJSON struct {
	Point       *pointJSON    `json:"point"`
	Created     bool          `json:"created"`
	New         int64         `json:"new"`
	Updated     int64         `json:"updated"`
	Deleted     int64         `json:"deleted"`
	Renamed     int64         `json:"renamed"`
	BytesRead   int64         `json:"bytes_read"`
	BytesStored int64         `json:"bytes_stored"`
	BytesGrown  int64         `json:"bytes_grown"`
	Seconds     float64       `json:"seconds"`
	Warnings    []warningJSON `json:"warnings"`
	Corrected   []pathJSON    `json:"corrected,omitempty"`
	Changes     []plannedJSON `json:"changes,omitzero"`
}

// plannedJSON is a change as a backup reports it, which is without a size.
type plannedJSON struct {
	changeJSON
	Size struct{} `json:"size,omitzero"`
}

func (b *backupRun) report(ui *console.Console, r *versions.BackupResult, took time.Duration) error {
	for _, note := range r.Notes {
		if note.Path == "" {
			ui.Warnf("%v", note.Err)
		} else {
			ui.Warnf("%s: %v", note.Path, note.Err)
		}
	}
	for _, path := range r.Corrected {
		ui.Warnf("%s: an earlier release had stored other content for it; earlier points keep that mistake", path)
	}
	warned := newWarnings(ui, *b.asJSON)
	for _, warning := range r.Warnings {
		warned.add(warning)
	}
	if *b.asJSON {
		document := backupJSON{
			Created: r.Created, New: r.New, Updated: r.Updated, Deleted: r.Deleted, Renamed: r.Renamed,
			BytesRead: r.BytesRead, BytesStored: r.BytesStored, BytesGrown: r.Growth, Seconds: took.Seconds(), Warnings: warned.kept,
			Corrected: newPathsJSON(r.Corrected),
		}
		if !b.how.DryRun {
			document.Point = new(newPointJSON(r.Point))
		}
		if b.how.DryRun || b.verbose {
			document.Changes = make([]plannedJSON, len(b.changes))
			for i := range b.changes {
				document.Changes[i].changeJSON = newChangeJSON(&b.changes[i])
			}
		}
		return console.JSON(ui, document)
	}

	printChanges(ui, b.changes)
	if b.how.DryRun {
		ui.Notef("Dry run, nothing stored: %s.", describeCounts(r))
		return nil
	}
	where := ""
	if r.Created {
		where = " in a new store"
	}
	ui.Summaryf("%s: %s; %s%s; took %s", r.Point.Name, describeCounts(r), describeStored(r), where, units.Duration(took))
	return nil
}

// describeStored says by how much the store grew. Each point takes a few kilobytes of
// records even if nothing has changed, and those are not worth a mention.
func describeStored(r *versions.BackupResult) string {
	const bookkeeping = 100_000
	switch {
	case max(r.Growth-r.BytesStored, r.BytesStored-r.Growth) < bookkeeping:
		return "stored " + units.Bytes(r.BytesStored)
	case r.Growth < 0:
		return "the store shrank by " + units.Bytes(-r.Growth)
	}
	return "stored " + units.Bytes(r.Growth)
}

func describeCounts(r *versions.BackupResult) string {
	var parts []string
	add := func(n int64, kind versions.ChangeKind) {
		if n > 0 {
			parts = append(parts, units.Number(n)+" "+changeWord(kind))
		}
	}
	add(r.New, versions.ChangeNew)
	add(r.Updated, versions.ChangeUpdated)
	add(r.Deleted, versions.ChangeDeleted)
	add(r.Renamed, versions.ChangeRenamed)
	if parts == nil {
		return "no changes"
	}
	return strings.Join(parts, ", ")
}
