package main

import (
	"context"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/versions"
)

func changesCommand() *cli.Command {
	return &cli.Command{
		Name:    "changes",
		Args:    "STORE [FROM [TO]]",
		Summary: "list what changed between two points",
		About: `FROM and TO are points. TO is the newest unless given, and FROM the one before it.

  N path          new
  U path          updated, in content or metadata
  D path          deleted
  R old -> new    renamed or moved; a moved folder is one line`,
		Examples: []cli.Example{
			{Does: "What the last backup found", Line: "yesterfs changes /srv/backups"},
			{Does: "What changed in the last week", Line: "yesterfs changes /srv/backups 7d"},
			{Does: "What changed between two days", Line: "yesterfs changes /srv/backups 2009-07-20 2009-07-21"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			path := flags.String("path", "", "look only at `PATH` and below it")
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, readsStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				if err := checkRange(args[1:]); err != nil {
					return err
				}
				return access.use(ctx, ui, args[0], func(store *versions.Store) error {
					from, to, err := resolveRange(ctx, store, args[1:])
					if err != nil {
						return err
					}
					var changes []versions.Change
					if *path == "" {
						changes, err = store.Changes(ctx, from, to)
					} else {
						changes, err = store.ChangesBelow(ctx, storedPath(ctx, store, *path), from, to)
					}
					if err != nil {
						return err
					}
					if *asJSON {
						return printJSONList(ui, changes, newChangeJSON)
					}
					printChanges(ui, changes)
					return nil
				})
			}
		},
	}
}

// resolveRange returns the numbers of the points [FROM [TO]]. Before the first
// point comes 0, the empty tree.
func resolveRange(ctx context.Context, store *versions.Store, args []string) (from, to uint64, err error) {
	now, last := time.Now(), "latest"
	if len(args) == 2 {
		last = args[1]
	}
	point, err := store.Resolve(ctx, last, now)
	if err != nil {
		return 0, 0, err
	}
	to = point.Number
	if len(args) > 0 {
		point, err = store.Resolve(ctx, args[0], now)
		return point.Number, to, err
	}
	points, err := store.Points(ctx)
	for _, p := range points {
		if p.Number < to {
			from = p.Number
		}
	}
	return from, to, err
}

func printChanges(ui *console.Console, changes []versions.Change) {
	for _, c := range changes {
		if c.Kind == versions.ChangeRenamed {
			ui.Colorf(changeColor(c.Kind), "%c %s -> %s", c.Kind, c.OldPath, c.Path)
		} else {
			ui.Colorf(changeColor(c.Kind), "%c %s", c.Kind, c.Path)
		}
	}
}

func changeWord(kind versions.ChangeKind) string {
	switch kind {
	case versions.ChangeNew:
		return "new"
	case versions.ChangeDeleted:
		return "deleted"
	case versions.ChangeRenamed:
		return "renamed"
	}
	return "updated"
}

func changeColor(kind versions.ChangeKind) console.Color {
	switch kind {
	case versions.ChangeNew:
		return console.Green
	case versions.ChangeDeleted:
		return console.Red
	case versions.ChangeRenamed:
		return console.Cyan
	}
	return ""
}
