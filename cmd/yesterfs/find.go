package main

import (
	"context"
	"strings"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/versions"
)

func findCommand() *cli.Command {
	return &cli.Command{
		Name:    "find",
		Args:    "STORE GLOB",
		Summary: "search all of history for a name, deleted files included",
		Aliases: []string{"search", "locate"},
		About: `Each line gives the first and the last point that hold a path, "gone" if the
newest point does not, and the path.

A pattern without a slash matches names at any depth; any other matches whole
paths from the top of the source. The wildcards are *, ?, [a-z] and **. Quote the
pattern, or the shell will expand it.`,
		Examples: []cli.Example{
			{Does: "When you remember part of the name", Line: "yesterfs find /srv/backups -i '*report*'"},
			{Does: "Every PDF that was ever below one folder", Line: "yesterfs find /srv/backups 'tax/**/*.pdf'"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			ignoreCase := flags.BoolP("ignore-case", "i", false, "match upper and lower case alike")
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, readsStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				return access.use(ctx, ui, args[0], func(store *versions.Store) error {
					if *asJSON {
						return findAsJSON(ctx, ui, store, args[1], *ignoreCase)
					}
					return findAsText(ctx, ui, store, args[1], *ignoreCase)
				})
			}
		},
	}
}

func findAsText(ctx context.Context, ui *console.Console, store *versions.Store, glob string, ignoreCase bool) error {
	found := false
	err := store.Find(ctx, glob, ignoreCase, func(m *versions.Match) bool {
		color, state := console.Color(""), ""
		if m.Deleted {
			color, state = console.Red, "gone"
		}
		ui.Colorf(color, "%s  %s  %4s  %s", m.First.Name, m.Last.Name, state, m.Path)
		found = true
		return true
	})
	switch {
	case err != nil || found:
	case !strings.ContainsAny(glob, "*?[/'"):
		ui.Notef("Nothing was ever named %q. For part of a name, try -i '*%s*'.", glob, glob)
	case strings.Contains(glob, "[") && !strings.Contains(glob, `\[`):
		ui.Notef(`No path matches %q. If the [ is part of the name, write \[.`, glob)
	default:
		ui.Notef("No path matches %q.", glob)
	}
	return err
}

type matchJSON struct {
	pathJSON
	entryJSON
	First pointJSON `json:"first"`
	Last  pointJSON `json:"last"`
	Gone  bool      `json:"gone"`
}

func findAsJSON(ctx context.Context, ui *console.Console, store *versions.Store, glob string, ignoreCase bool) error {
	list := console.NewList[matchJSON](ui)
	err := store.Find(ctx, glob, ignoreCase, func(m *versions.Match) bool {
		return list.Add(matchJSON{newPathJSON(m.Path), newEntryJSON(&m.Entry), newPointJSON(m.First), newPointJSON(m.Last), m.Deleted})
	})
	if err != nil {
		return err
	}
	return list.Close()
}
