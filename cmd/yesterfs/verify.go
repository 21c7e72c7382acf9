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
cannot be read. A pack that its parity makes whole is called mendable. No data is
changed without --mend; the time and the findings are recorded for status, repair
and the next backup.

--sample begins with what has gone unread longest, so ten runs at 10 cover
everything that the store held at the first.

With --source, each live file whose content is not the newest point's, although
its size and times are, is named too, and the exit code is 3.`,
		Examples: []cli.Example{
			{Does: "Check everything", Line: "yesterfs verify /srv/backups"},
			{Does: "Check only that nothing is missing", Line: "yesterfs verify /srv/backups --quick"},
			{Does: "Read the next tenth of a large store", Line: "yesterfs verify /srv/backups --sample 10"},
			{Does: "Also look for silent changes in the live files", Line: "yesterfs verify /srv/backups --source ~/Documents"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			var how versions.VerifyOptions
			flags.BoolVar(&how.Quick, "quick", false, "check the structure only, and read no file data")
			flags.Var((*units.Percent)(&how.Sample), "sample", "read only `PERCENT` of the data, and check the structure of all")
			flags.BoolVar(&how.Mend, "mend", false, "rewrite the packs that are mendable, and make parity that is missing")
			source := flags.String("source", "", "also compare the files of `SOURCE` that look unchanged with the newest point")
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, readsStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				if how.Quick && how.Sample > 0 {
					return cli.Usagef("--quick reads no file data, so it takes no --sample; give one of the two")
				}
				return access.use(ctx, ui, args[0], func(store *versions.Store) error {
					return runVerify(ctx, ui, store, *source, how, *asJSON)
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
	Sample    float64       `json:"sample_percent"`
	Mendable  int           `json:"mendable_count"`
	Mended    []string      `json:"mended"`
	Source    *sourceReport `json:"comparison,omitempty"`
}

func runVerify(ctx context.Context, ui *console.Console, store *versions.Store, source string, how versions.VerifyOptions, asJSON bool) error {
	start := time.Now()
	report, stop := showProgress(ui)
	how.Progress = report
	r, err := store.Verify(ctx, how)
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
		err = console.JSON(ui, verifyJSON{
			r.Damaged(), how.Quick, r.Points, r.Bytes, neverNull(r.Problems), newLossesJSON(r.Losses), neverNull(r.Notes),
			r.Sample, r.Mendable, neverNull(r.Mended), compared,
		})
	} else {
		for _, note := range r.Notes {
			ui.Notef("note: %s", note)
		}
		for _, mended := range r.Mended {
			ui.Printf("%s", mended)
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
	case r.Mendable > 0 && r.Mendable == len(r.Problems):
		return damagef("the store is damaged, but nothing is lost: parity mends %s; run `yesterfs repair`, and look to the drive, which may have begun to fail", units.Count(r.Mendable, "pack"))
	case r.Damaged():
		return damagef("the store is damaged; `yesterfs repair` mends what it can")
	case asJSON:
	case len(r.Mended) > 0:
		ui.Summaryf("Mended %s, and nothing is lost; the drive may have begun to fail", units.Count(len(r.Mended), "pack"))
	case r.Sample > 0:
		ui.Summaryf("No damage in the structure of %s, nor in a sample of %g%%; read %s; took %s", points, r.Sample, units.Bytes(r.Bytes), took)
	case how.Quick:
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
