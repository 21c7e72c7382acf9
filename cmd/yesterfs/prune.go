package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

func pruneCommand() *cli.Command {
	return &cli.Command{
		Name:    "prune",
		Args:    "STORE",
		Summary: "remove points, by policy or by name, and free their space",
		Aliases: []string{"forget", "delete", "remove", "rm", "gc"},
		About: `A point stays if any --keep rule keeps it. Checkpoints always stay, and no policy
removes the newest point. The rules count back from the points that exist and not
from today, so a store whose backups have stopped does not age away.

With --max-size, the points that no rule keeps go oldest first, and only until the
store fits. If it cannot fit, nothing is removed.

Nothing is asked before points are removed: try --dry-run first.`,
		Examples: []cli.Example{
			{Does: "See what a policy would keep, and why", Line: "yesterfs prune /srv/backups --keep-daily 14 --keep-monthly 24 --dry-run"},
			{Does: "Keep as much as fits, and at least a week", Line: "yesterfs prune /srv/backups --max-size 500GB --keep-daily 7"},
			{Does: "Remove one point", Line: "yesterfs prune /srv/backups --point 2009-07-21_000012"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			var opts versions.PruneOptions
			keep := addKeepFlags(flags)
			flags.Var((*units.Size)(&opts.MaxSize), "max-size", "remove the oldest points until the store takes at most `SIZE`")
			flags.StringArrayVar(&opts.Points, "point", nil, "remove the point with exactly this `NAME`; can be repeated")
			flags.BoolVarP(&opts.DryRun, "dry-run", "n", false, "list what would go and what would stay, and remove nothing")
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, writesStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				opts.Policy = keep.policy()
				switch {
				case keep.given() && opts.Policy == versions.Policy{}:
					return cli.Usagef("the policy keeps nothing, so nothing was removed; give a --keep rule above 0")
				case flags.Changed("max-size") && opts.MaxSize == 0:
					return cli.Usagef("no store fits in 0 bytes; give --max-size a size such as 500GB")
				case !keep.given() && len(opts.Points) == 0 && opts.MaxSize == 0:
					return cli.Usagef("say what to keep, as with --keep-daily 30 or --max-size 500GB, or name a point with --point")
				}
				return access.use(ctx, ui, args[0], func(store *versions.Store) error {
					return runPrune(ctx, ui, store, opts, *asJSON)
				})
			}
		},
	}
}

type pruneJSON struct {
	DryRun     bool        `json:"dry_run"`
	Removed    []pointJSON `json:"removed"`
	Kept       []keptJSON  `json:"kept"`
	BytesFreed int64       `json:"bytes_freed"`
}

type keptJSON struct {
	pointJSON
	Reasons []string `json:"reasons"`
}

func runPrune(ctx context.Context, ui *console.Console, store *versions.Store, opts versions.PruneOptions, asJSON bool) error {
	start := time.Now()
	report, stop := showProgress(ui)
	opts.Progress = report
	result, err := store.Prune(ctx, opts)
	stop()
	if err != nil {
		for _, v := range result.Verdicts {
			if len(v.Reasons) == 0 && opts.MaxSize > 0 && !opts.DryRun { // An earlier round has gone through.
				ui.Notef("removed  %s", v.Point.Name)
			}
		}
		return err
	}

	document := pruneJSON{DryRun: opts.DryRun, Removed: []pointJSON{}, Kept: []keptJSON{}, BytesFreed: result.Freed}
	for _, v := range result.Verdicts {
		if len(v.Reasons) == 0 {
			document.Removed = append(document.Removed, newPointJSON(v.Point))
		} else {
			document.Kept = append(document.Kept, keptJSON{newPointJSON(v.Point), v.Reasons})
		}
	}
	removed, kept := units.Count(len(document.Removed), "point"), units.Number(len(document.Kept))
	switch {
	case asJSON:
		err = console.JSON(ui, document)
	case opts.DryRun:
		printVerdicts(ui, result.Verdicts)
		ui.Summaryf("Would remove %s and keep %s, freeing about %s", removed, kept, units.Bytes(result.Freed))
	default:
		for _, p := range document.Removed {
			ui.Summaryf("removed  %s", p.Name)
		}
		ui.Summaryf("Removed %s and kept %s; freed %s; took %s", removed, kept, units.Bytes(result.Freed), units.Duration(time.Since(start)))
	}
	if err == nil && result.Damaged > 0 {
		err = damagef("some data in the store is damaged, and was left as it is; run `yesterfs verify` to see which versions")
	}
	return err
}

func printVerdicts(ui *console.Console, verdicts []versions.Verdict) {
	for _, v := range verdicts {
		if len(v.Reasons) == 0 {
			ui.Colorf(console.Red, "remove  %s", v.Point.Name)
		} else {
			ui.Printf("keep    %s  %s", v.Point.Name, strings.Join(v.Reasons, ", "))
		}
	}
}
