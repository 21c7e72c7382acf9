package main

import (
	"context"
	"errors"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/versions"
)

func repairCommand() *cli.Command {
	return &cli.Command{
		Name:    "repair",
		Args:    "STORE",
		Summary: "mend a damaged store, and say what stays lost",
		Aliases: []string{"fix", "rebuild-index"},
		About: `The index is rebuilt from the log, and the log is mended from its second copy.
With --source, damaged data is stored afresh from the live files, which also
brings back the old versions that depend on it. With --from it is fetched from a
copy, which heals old versions too.

Nothing that is still readable is discarded. The exit code is 4 if something
stays lost.`,
		Examples: []cli.Example{
			{Does: "After verify has found damage", Line: "yesterfs repair /srv/backups --source ~/Documents"},
			{Does: "From the copy on another machine", Line: "yesterfs repair /srv/backups --from host:backups"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			var how versions.RepairOptions
			flags.StringVar(&how.Source, "source", "", "heal damaged data from the live files in `SOURCE`")
			from := flags.String("from", "", "heal damaged data from `OTHER`, a store that holds the same points")
			fromPassword := flags.String("from-password-file", "", "read the password of OTHER from `FILE`")
			flags.StringVar(fromPassword, "dest-password-file", "", "the same, as copy spells it")
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, writesStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				other := access.forOther(*fromPassword)
				defer other.release()
				location, err := access.resolve(args[0])
				if err == nil && *from != "" {
					if how.From, err = other.openBeside(ctx, ui, *from, access); err == nil {
						defer how.From.Close()
					}
				}
				if err != nil {
					return err
				}
				report, stop := showProgress(ui)
				how.Progress = report
				r, err := versions.Repair(ctx, location, access.options(ctx, ui), how)
				stop()
				switch {
				case !*asJSON:
					printRepair(ui, &r, err == nil)
				case err == nil:
					err = console.JSON(ui, repairJSON{neverNull(r.Done), newLossesJSON(r.Losses), r.LostLog})
				}
				if err != nil {
					return access.explain(err, location)
				}
				return stillLost(&r, how.Source != "" || *from != "")
			}
		},
	}
}

type repairJSON struct {
	Done    []string   `json:"done"`
	Losses  []lossJSON `json:"losses"`
	LostLog bool       `json:"lost_log"`
}

func printRepair(ui *console.Console, r *versions.RepairResult, finished bool) {
	for _, done := range r.Done {
		ui.Printf("%s", done)
	}
	printLosses(ui, "lost", r.Losses)
	if finished && len(r.Losses) == 0 && !r.LostLog {
		ui.Summaryf("The store is whole; nothing is lost")
	}
}

func stillLost(r *versions.RepairResult, triedSource bool) (err error) {
	switch {
	case len(r.Losses) > 0 && triedSource:
		err = damagef("some versions of %s stay lost; repair again if another copy of them turns up", countPaths(r.Losses))
	case len(r.Losses) > 0:
		err = damagef("some versions of %s stay lost; --source SOURCE may heal them from the live files, and --from OTHER from a copy", countPaths(r.Losses))
	}
	if r.LostLog {
		err = errors.Join(err, damagef("part of the log stays lost, and with it perhaps whole points; `yesterfs points` lists those that remain, "+
			"and `yesterfs copy OTHER STORE` brings later ones back from a copy, if it runs before the next backup"))
	}
	return err
}
