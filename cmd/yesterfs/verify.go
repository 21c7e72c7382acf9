package main

import (
	"cmp"
	"context"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

func verifyCommand() *cli.Command {
	return &cli.Command{
		Name:    "verify",
		Args:    "STORE",
		Summary: "read the whole store, and name any file that is damaged",
		Aliases: []string{"check", "fsck", "scrub"},
		About: `Every version of every file is rebuilt and compared with its hash. On damage the
exit code is 4, and each affected path is listed with the points in which it
cannot be read. No data is changed; the time and the findings are recorded for
status, repair and the next backup.

With --source, each live file whose content is not the newest point's, although
its size and times are, is named too, and the exit code is 3.`,
		Examples: []cli.Example{
			{Does: "Check everything", Line: "yesterfs verify /srv/backups"},
			{Does: "Check only that nothing is missing", Line: "yesterfs verify /srv/backups --quick"},
			{Does: "Also look for silent changes in the live files", Line: "yesterfs verify /srv/backups --source ~/Documents"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			quick := flags.Bool("quick", false, "check the structure only, and read no file data")
			source := flags.String("source", "", "also compare the files of `SOURCE` that look unchanged with the newest point")
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, readsStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				return access.use(ctx, ui, args[0], func(store *versions.Store) error {
					return verifyWithSource(ctx, ui, store, *source, *quick, *asJSON)
				})
			}
		},
	}
}

type verifyJSON struct {
	Damaged   bool          `json:"damaged"`
	Quick     bool          `json:"quick"`
	Points    int           `json:"points"`
	BytesRead int64         `json:"bytes_read"`
	Problems  []string      `json:"problems"`
	Losses    []lossJSON    `json:"losses"`
	Notes     []string      `json:"notes"`
	Source    *sourceReport `json:"comparison,omitempty"`
}

func runVerify(ctx context.Context, ui *console.Console, store *versions.Store, quick, asJSON bool) error {
	return verifyWithSource(ctx, ui, store, "", quick, asJSON)
}

func verifyWithSource(ctx context.Context, ui *console.Console, store *versions.Store, source string, quick, asJSON bool) error {
	start := time.Now()
	report, stop := showProgress(ui)
	r, err := store.Verify(ctx, versions.VerifyOptions{Quick: quick, Progress: report})
	stop()
	if err != nil {
		return err
	}
	var compared *sourceReport
	var uncompared error // It must not hide what was found in the store.
	if source != "" {
		compared, uncompared = compareSource(ctx, ui, store, source, asJSON)
	}
	if asJSON {
		err = console.JSON(ui, verifyJSON{r.Damaged(), quick, r.Points, r.Bytes, neverNull(r.Problems), newLossesJSON(r.Losses), neverNull(r.Notes), compared})
	} else {
		for _, note := range r.Notes {
			ui.Notef("note: %s", note)
		}
		for _, problem := range r.Problems {
			ui.Printf("problem  %s", problem)
		}
		printLosses(ui, "damaged", r.Losses)
	}

	points, took := units.Count(r.Points, "point"), units.Duration(time.Since(start))
	switch {
	case len(r.Losses) > 0:
		return damagef("the store is damaged, and %s cannot be read in some points; `yesterfs repair STORE --source SOURCE` heals what the live files still hold", countPaths(r.Losses))
	case r.Damaged():
		return damagef("the store is damaged; `yesterfs repair` mends what it can")
	case asJSON:
	case quick:
		ui.Summaryf("No damage in the structure of %s; file data was not read; took %s", points, took)
	default:
		ui.Summaryf("No damage in %s; read %s; took %s", points, units.Bytes(r.Bytes), took)
	}
	return cmp.Or(err, uncompared, compared.outcome())
}

func printLosses(ui *console.Console, label string, losses []versions.Loss) {
	for _, loss := range losses {
		points := loss.First.Name
		if loss.Last.Number != loss.First.Number {
			points += " to " + loss.Last.Name
		}
		ui.Colorf(console.Red, "%s  %s  %s", label, points, loss.Path)
	}
}

func countPaths(losses []versions.Loss) string {
	paths := map[string]bool{}
	for _, loss := range losses {
		paths[loss.Path] = true
	}
	return units.Count(len(paths), "file")
}

type lossJSON struct {
	pathJSON
	First pointJSON `json:"first"`
	Last  pointJSON `json:"last"`
}

func newLossesJSON(losses []versions.Loss) []lossJSON {
	all := make([]lossJSON, len(losses))
	for i, loss := range losses {
		all[i] = lossJSON{newPathJSON(loss.Path), newPointJSON(loss.First), newPointJSON(loss.Last)}
	}
	return all
}
