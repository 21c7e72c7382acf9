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
		Args:    "[STORE] PATH",
		Summary: "list every version of a file, across renames",
		Aliases: []string{"log", "versions"},
		About: `Each line gives the point that first shows a change, the size, what happened, and
the file's path at that point. Give that point to cat, diff or revert.

Without STORE, the version that equals the live file is marked. ` + aboutLivePath + ` With STORE,
PATH may also be relative to the source folder.`,
		Examples: []cli.Example{
			{Does: "A file in this folder", Line: "yesterfs history report.odt"},
			{Does: "By its path in the source", Line: "yesterfs history /srv/backups letters/report.odt"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			asJSON := addJSONFlag(flags)
			where := addLiveFlags(flags)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				if len(args) == 1 {
					return where.use(ctx, ui, args[0], func(p *livePath) error {
						current, err := p.Current(ctx)
						if err != nil {
							return err
						}
						return printHistory(ctx, ui, p.store, p.absolute(p.Path), current, *asJSON)
					})
				}
				if where.store != "" {
					return cli.Usagef("give STORE or --store, not both")
				}
				return where.access.use(ctx, ui, args[0], func(store *versions.Store) error {
					return printHistory(ctx, ui, store, storedPath(ctx, store, args[1]), versions.Version{}, *asJSON)
				})
			}
		},
	}
}

// printHistory marks the last event that shows current, the version that equals the live file.
func printHistory(ctx context.Context, ui *console.Console, store *versions.Store, path string, current versions.Version, asJSON bool) error {
	history, err := store.History(ctx, path)
	if err != nil {
		return err
	}
	var marked *versions.Event
	for i, e := range history.Events {
		if current.Exists() && e.Version != "" && e.Entry.SameContent(&current.Entry) {
			marked = &history.Events[i]
		}
	}
	if asJSON {
		return printJSONList(ui, history.Events, func(e *versions.Event) eventJSON {
			return eventJSON{newPointJSON(e.Point), newChangeJSON(&e.Change), e.Version, console.ExactBytes(e.Version), e == marked}
		})
	}
	for i := range history.Events {
		e, mark := &history.Events[i], ""
		if e == marked {
			mark = "  (same as the live file)"
		}
		ui.Colorf(changeColor(e.Kind), "%s  %7s  %s%s", e.Point.Name, sizeColumn(e), describeEvent(e), mark)
	}
	return nil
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
	Live          bool   `json:"live,omitempty"`
}
