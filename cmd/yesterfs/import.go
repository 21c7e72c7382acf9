package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/password"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

func importCommand() *cli.Command {
	return &cli.Command{
		Name:    "import",
		Args:    "FOLDER... STORE",
		Summary: "turn the dated copies that another backup tool made into points",
		Aliases: []string{"migrate", "convert"},
		About: `Each FOLDER becomes a point, oldest first. Given one FOLDER, it takes the copies in
it. A copy is dated from its name or, for a rotating name such as daily.3, from its
modification time. The states of an rdiff-backup folder are restored by that program.

Nothing is stored unless every date is clear: try --dry-run first. Running it again
adds only what is new.`,
		Examples: []cli.Example{
			{Does: "See which copies rsnapshot has, and their dates", Line: "yesterfs import /var/cache/rsnapshot /srv/backups --subfolder localhost/home --dry-run"},
			{Does: "Import a mounted restic repository", Line: "yesterfs import /mnt/restic/snapshots /srv/backups --subfolder home --source-name /home"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			run := &importRun{}
			flags.StringVar(&run.how.Subfolder, "subfolder", "", "take this `PATH` in each copy as the source")
			run.source = addSourceFlags(flags)
			flags.BoolVarP(&run.how.Backup.DryRun, "dry-run", "n", false, "list each copy with its date, and store nothing")
			run.asJSON = addJSONFlag(flags)
			run.access = addStoreFlags(flags, writesStore)
			return run.run
		},
	}
}

type importRun struct {
	how    versions.ImportOptions
	asJSON *bool
	source *sourceFlags
	access *storeFlags

	copies                     []importedJSON
	present, warnings, damaged int
}

type importedJSON struct {
	pathJSON
	Time        time.Time     `json:"time"`
	Present     bool          `json:"already_present"`
	Point       *pointJSON    `json:"point"`
	BytesRead   int64         `json:"bytes_read"`
	BytesStored int64         `json:"bytes_stored"`
	Warnings    []warningJSON `json:"warnings"`
}

func (r *importRun) run(ctx context.Context, ui *console.Console, args []string) (err error) {
	start, folders, location := time.Now(), args[:len(args)-1], args[len(args)-1]
	if err := r.source.apply(ui, folders[0], &r.how.Backup); err != nil {
		return err
	}
	r.how.Backup.Stalled = warnOfStall(ui)
	// Whoever names a password expects encryption, and must not get a plain store.
	r.how.Backup.NoCreate = r.access.namesPassword()
	report, stop := showProgress(ui)
	r.how.Backup.Progress, r.how.Done = report, func(c versions.ImportedCopy) { r.report(ui, &c) }
	err = versions.Import(ctx, folders, location, r.access.options(ctx, ui), r.how)
	stop()
	if errors.Is(err, versions.ErrNoStore) && r.how.Backup.NoCreate {
		return fmt.Errorf("there is no store at %s, and import would make an unencrypted one; run `yesterfs init --encrypt` first", location)
	}
	if err != nil {
		return r.access.explain(err, location)
	}
	if r.access.secret == nil && !r.how.Backup.DryRun && (r.access.namesPassword() || os.Getenv(password.Variable) != "") {
		ui.Warnf("%s is not encrypted, so the password was not used; `yesterfs init --encrypt` makes a store that is", location)
	}
	added, had := units.Count(len(r.copies)-r.present, "point"), units.Number(r.present)
	switch {
	case *r.asJSON:
		err = printJSONList(ui, r.copies, func(c *importedJSON) importedJSON { return *c })
	case r.how.Backup.DryRun:
		ui.Summaryf("Would add %s, and pass over %s that the store has", added, had)
	default:
		ui.Summaryf("Added %s, and passed over %s that the store had; took %s", added, had, units.Duration(time.Since(start)))
	}
	switch {
	case err == nil && r.damaged > 0:
		return damagef("the new points are whole, but older data in the store is damaged; run `yesterfs verify` to see which versions")
	case err == nil && r.warnings > 0:
		return incompletef("the import is done, with %s above", units.Count(r.warnings, "warning"))
	}
	return err
}

func (r *importRun) report(ui *console.Console, c *versions.ImportedCopy) {
	warned := newWarnings(ui, *r.asJSON)
	for _, w := range c.Result.Warnings {
		w.Path = filepath.Join(c.Folder, r.how.Subfolder, w.Path)
		warned.add(w)
	}
	document := importedJSON{
		pathJSON: newPathJSON(c.Folder), Time: c.Time, Present: c.Present,
		BytesRead: c.Result.BytesRead, BytesStored: c.Result.BytesStored, Warnings: warned.kept,
	}
	if c.Result.Point.Name != "" {
		document.Point = new(newPointJSON(c.Result.Point))
	}
	r.copies, r.warnings, r.damaged = append(r.copies, document), r.warnings+len(c.Result.Warnings), r.damaged+c.Result.Damaged
	note := ""
	if c.Present {
		r.present, note = r.present+1, "  (imported before)"
	}
	switch {
	case *r.asJSON:
	case r.how.Backup.DryRun:
		ui.Printf("%s  %s%s", c.Time.Format("2006-01-02 15:04:05 -07:00"), c.Folder, note)
	case !c.Present:
		ui.Summaryf("%s from %s: %s; stored %s", c.Result.Point.Name, c.Folder, describeCounts(&c.Result), units.Bytes(c.Result.BytesStored))
	}
}
