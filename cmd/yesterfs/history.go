package main

import (
	"context"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

func historyCommand() *cli.Command {
	return &cli.Command{
		Name:    "history",
		Args:    "STORE PATH",
		Summary: "list every version of a file, across renames",
		Aliases: []string{"log", "versions"},
		About: `Each line gives the point that first shows a change, the size, what happened, and
the file's path at that point. Give that point and path to restore, or open the
version under history/ in the mount.

PATH is relative to the source folder, or it is the live file's path. The file
need not exist any more.`,
		Examples: []cli.Example{
			{Does: "By its path in the source", Line: "yesterfs history /srv/backups letters/report.odt"},
			{Does: "As the shell completes it", Line: "yesterfs history /srv/backups ~/Documents/letters/report.odt"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, readsStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				return access.use(ctx, ui, args[0], func(store *versions.Store) error {
					history, err := store.History(ctx, storedPath(ctx, store, args[1]))
					if err != nil {
						return err
					}
					if *asJSON {
						return printJSONList(ui, history.Events, newEventJSON)
					}
					for _, event := range history.Events {
						ui.Colorf(changeColor(event.Kind), "%s  %7s  %s", event.Point.Name, sizeColumn(&event), describeEvent(&event))
					}
					return nil
				})
			}
		},
	}
}

func sizeColumn(e *versions.Event) string {
	switch kind := entryType(&e.Entry); {
	case e.Kind == versions.ChangeDeleted:
		return "-"
	case kind != "file":
		return kind
	}
	return units.Bytes(e.Entry.Size)
}

func describeEvent(e *versions.Event) string {
	word, text := changeWord(e.Kind), e.Path
	switch {
	case e.Kind == versions.ChangeRenamed && e.Edited:
		text = e.OldPath + " -> " + e.Path + " (and edited)"
	case e.Kind == versions.ChangeRenamed:
		text = e.OldPath + " -> " + e.Path
	case e.Kind == versions.ChangeUpdated && !e.Edited:
		text += " (metadata only)"
	}
	return fmt.Sprintf("%-7s  %s", word, text)
}

type eventJSON struct {
	Point pointJSON `json:"point"`
	changeJSON
	Version       string `json:"version,omitempty"`
	VersionBase64 []byte `json:"version_base64,omitempty"`
}

func newEventJSON(e *versions.Event) eventJSON {
	return eventJSON{newPointJSON(e.Point), newChangeJSON(&e.Change), e.Version, console.ExactBytes(e.Version)}
}
