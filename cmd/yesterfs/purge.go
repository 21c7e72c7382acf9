package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

func purgeCommand() *cli.Command {
	return &cli.Command{
		Name:    "purge",
		Args:    "STORE PATTERN...",
		Summary: "remove files from every point, and leave no trace of them",
		Aliases: []string{"rewrite", "erase", "shred", "expunge"},
		About: `A PATTERN is written as for --exclude; see 'yesterfs help patterns'. What matches goes
from all points, checkpoints too. Other names of a renamed file, and other files with
the same content, are listed and stay unless they match.

It lists what will go, and then asks. It exits 0 only when the names and the bytes are
in no file of the store and not in this user's cache. If it is stopped, run it again.`,
		Examples: []cli.Example{
			{Does: "See what would go", Line: "yesterfs purge /srv/backups '*.iso' --dry-run"},
			{Does: "Remove one file, by its path from the top of the source", Line: "yesterfs purge /srv/backups /work/secrets.env"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			p := &purgeRun{}
			flags.BoolVarP(&p.document.DryRun, "dry-run", "n", false, "list what would go, and remove nothing")
			flags.BoolVarP(&p.yes, "yes", "y", false, "do not ask; needed where there is no terminal")
			p.asJSON = addJSONFlag(flags)
			p.access = addStoreFlags(flags, writesStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				location, err := p.access.resolve(args[0])
				if p.location, p.patterns = location, args[1:]; err != nil {
					return err
				}
				return p.access.use(ctx, ui, args[0], func(store *versions.Store) error { return p.run(ctx, ui, store) })
			}
		},
	}
}

type purgeRun struct {
	location string
	patterns []string
	yes      bool
	asJSON   *bool
	access   *storeFlags
	document purgeJSON
}

func (p *purgeRun) run(ctx context.Context, ui *console.Console, store *versions.Store) error {
	plan, err := store.PlanPurge(ctx, p.patterns)
	if err != nil {
		return err
	}
	points, err := store.Points(ctx)
	if err != nil {
		return err
	}
	if len(points) > 0 {
		spellings := sourceSpellings(points[len(points)-1].Source)
		for _, pattern := range p.patterns {
			meant, ok := spellings.reroot(pattern)
			if ok && len(plan.Matches) == 0 {
				return cli.Usagef("the pattern %s matches nothing, since patterns are paths from the top of the source; write %s", pattern, meant)
			} else if ok {
				ui.Warnf("the pattern %s matches nothing, since patterns are paths from the top of the source; write %s", pattern, meant)
			}
		}
	}
	p.document.fill(&plan)
	if !*p.asJSON {
		printPurgePlan(ui, &plan)
	}
	if len(plan.Matches) == 0 {
		ui.Warnf("no point holds a path that matches; `yesterfs find` searches them. A purge still erases what pruned points and interrupted runs have left")
	}
	ui.Warnf("a purge cannot be undone, and --as-of will reach no earlier state")
	if !p.document.DryRun {
		if err := p.purge(ctx, ui, store); err != nil {
			return err
		}
	}
	err = p.reportTheRest(ctx, ui, store, len(points) > 0 && slices.ContainsFunc(plan.Matches, func(m versions.PurgeMatch) bool {
		return m.Last.Name == points[len(points)-1].Name
	}))
	if *p.asJSON {
		return errors.Join(err, console.JSON(ui, p.document))
	}
	return err
}

func (p *purgeRun) purge(ctx context.Context, ui *console.Console, store *versions.Store) error {
	if !p.yes && !ui.CanAsk() {
		return cli.Usagef("nothing was purged, since there is no terminal to ask on; pass --yes")
	}
	if !p.yes {
		if yes, err := ui.Confirm(ctx, "Purge "+units.Count(len(p.document.Matches), "path")+" from every point?"); err != nil || !yes {
			return errors.Join(err, errors.New("nothing was purged"))
		}
	}
	start := time.Now()
	report, stop := showProgress(ui)
	freed, err := store.Purge(ctx, p.patterns, report)
	stop()
	if p.document.BytesFreed = freed; err == nil && !*p.asJSON {
		ui.Summaryf("Purged %s; freed %s; took %s", units.Count(len(p.document.Matches), "path"), units.Bytes(freed), units.Duration(time.Since(start)))
	}
	return err
}

func printPurgePlan(ui *console.Console, plan *versions.PurgePlan) {
	var versionCount int
	var bytes, shared int64
	for _, m := range plan.Matches {
		path, count := m.Path, units.Count(m.Versions, "version")
		if m.Folder {
			path, count = path+"/", count+" of "+units.Count(m.Files, "file")
		}
		ui.Colorf(console.Red, "purge  %s to %s  %8s  %s  (%s)", m.First.Name, m.Last.Name, units.Bytes(m.Bytes), path, count)
		versionCount, bytes, shared = versionCount+m.Versions, bytes+m.Bytes, shared+m.Shared
	}
	for _, r := range plan.Relatives {
		ui.Printf("stays  %s  (%s %s)", r.Path, map[versions.Kinship]string{
			versions.OtherName: "an earlier or later name of", versions.SameContent: "the same content as", versions.SomeContent: "shares chunks with",
		}[r.Kinship], r.Of)
	}
	if len(plan.Matches) > 0 {
		ui.Summaryf("%s with %s, in %s", units.Count(len(plan.Matches), "path"), units.Count(versionCount, "version"), units.Bytes(bytes))
	}
	if shared > 0 {
		ui.Warnf("%s of that stays in the store for the paths marked \"stays\"; add patterns for them to remove it", units.Bytes(shared))
	}
}

type purgeJSON struct {
	DryRun     bool                `json:"dry_run"`
	Matches    []purgeMatchJSON    `json:"matches"`
	Relatives  []purgeRelativeJSON `json:"relatives"`
	BytesFreed int64               `json:"bytes_freed"`
	CopiesLeft []string            `json:"copies_left"`
}

type purgeMatchJSON struct {
	pathJSON
	IsFolder    bool      `json:"is_folder"`
	Files       int       `json:"files"`
	Versions    int       `json:"version_count"`
	First       pointJSON `json:"first"`
	Last        pointJSON `json:"last"`
	BytesStored int64     `json:"bytes_stored"`
	BytesShared int64     `json:"bytes_shared"`
}

type purgeRelativeJSON struct {
	pathJSON
	Kinship versions.Kinship `json:"kinship"`
	Of      pathJSON         `json:"of"`
}

func (d *purgeJSON) fill(plan *versions.PurgePlan) {
	d.Matches, d.Relatives, d.CopiesLeft = []purgeMatchJSON{}, []purgeRelativeJSON{}, []string{}
	for _, m := range plan.Matches {
		d.Matches = append(d.Matches, purgeMatchJSON{newPathJSON(m.Path), m.Folder, m.Files, m.Versions, newPointJSON(m.First), newPointJSON(m.Last), m.Bytes, m.Shared})
		d.BytesFreed += m.Bytes - m.Shared
	}
	for _, r := range plan.Relatives {
		d.Relatives = append(d.Relatives, purgeRelativeJSON{newPathJSON(r.Path), r.Kinship, newPathJSON(r.Of)})
	}
}
