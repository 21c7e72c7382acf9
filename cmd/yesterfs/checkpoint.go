package main

import (
	"context"
	"time"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/versions"
)

func checkpointCommand() *cli.Command {
	return &cli.Command{
		Name:    "checkpoint",
		Args:    "STORE [NAME [POINT]]",
		Summary: "give a point a name, which also keeps it from being pruned",
		Aliases: []string{"tag", "pin"},
		About: `POINT is the newest unless given. The name then works wherever a point is asked
for, and appears under checkpoints/ in the mount. Without NAME, the checkpoints
are listed.`,
		Examples: []cli.Example{
			{Does: "Name the newest point", Line: "yesterfs checkpoint /srv/backups before-upgrade"},
			{Does: "Keep the last point of 2009 for good", Line: "yesterfs checkpoint /srv/backups end-of-2009 2009-12-31"},
			{Does: "Remove the name, but not the point", Line: "yesterfs checkpoint /srv/backups before-upgrade --delete"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			remove := flags.Bool("delete", false, "remove the name; its point stays until it is pruned")
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, writesStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				switch {
				case *remove && len(args) != 2:
					return cli.Usagef("--delete takes a NAME and no POINT")
				case len(args) > 1 && !*remove && !utf8.ValidString(args[1]):
					return cli.Usagef("the name %q is not UTF-8 text", args[1])
				}
				return access.use(ctx, ui, args[0], func(store *versions.Store) error {
					// As JSON, every form prints the checkpoints as they then are.
					ui.Quiet = ui.Quiet || *asJSON
					if len(args) > 1 {
						if err := editCheckpoint(ctx, ui, store, args[1], args[2:], *remove); err != nil || !*asJSON {
							return err
						}
					}
					return listCheckpoints(ctx, ui, store, *asJSON)
				})
			}
		},
	}
}

func editCheckpoint(ctx context.Context, ui *console.Console, store *versions.Store, name string, optionalPoint []string, remove bool) error {
	if remove {
		if err := store.DeleteCheckpoint(ctx, name); err != nil {
			return err
		}
		ui.Summaryf("Removed the checkpoint %s; its point stays until it is pruned", name)
		return nil
	}
	point, err := store.Resolve(ctx, append(optionalPoint, "latest")[0], time.Now())
	if err != nil {
		return err
	}
	if err := store.SetCheckpoint(ctx, name, point.Number); err != nil {
		return err
	}
	ui.Summaryf("The checkpoint %s names %s", name, point.Name)
	return nil
}

type checkpointJSON struct {
	Name  string    `json:"name"`
	Point pointJSON `json:"point"`
}

func listCheckpoints(ctx context.Context, ui *console.Console, store *versions.Store, asJSON bool) error {
	checkpoints, err := store.Checkpoints(ctx)
	if err != nil {
		return err
	}
	if asJSON {
		return printJSONList(ui, checkpoints, func(k *versions.Checkpoint) checkpointJSON {
			return checkpointJSON{k.Name, newPointJSON(k.Point)}
		})
	}
	if len(checkpoints) == 0 {
		ui.Notef("The store has no checkpoints; give a NAME to make one.")
	}
	for _, k := range checkpoints {
		ui.Printf("%s  %s", k.Point.Name, k.Name)
	}
	return nil
}
