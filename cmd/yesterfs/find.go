package main

import (
	"context"
	"path/filepath"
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
	err := find(ctx, store, glob, ignoreCase, func(m *versions.Match) bool {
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
	case !strings.ContainsAny(glob, "*?[{/'"):
		ui.Notef("No kept point holds anything named %q. For part of a name, try -i '*%s*'.", glob, glob)
	default:
		ui.Notef("No kept point holds a path that matches %q.%s", glob, patternHint(glob))
	}
	return err
}

// patternHint names what may have kept a pattern from matching.
func patternHint(glob string) string {
	switch {
	case strings.Contains(glob, "[") && !strings.Contains(glob, `\[`):
		return ` If the [ is part of the name, write \[.`
	case strings.ContainsAny(glob, "{$"):
		return " Braces and variables are not expanded, as they would be by the shell."
	case strings.Contains(strings.TrimRight(glob, "/"), "/"):
		return " A pattern with a slash must match from the top of the source, or be a shell's path into it; **/ at its start allows any folder."
	}
	return ""
}

// find searches for a pattern as it stands. If nothing matches, it reads the pattern
// as the shell would, from the home folder or the working folder.
func find(ctx context.Context, store *versions.Store, glob string, ignoreCase bool, visit func(*versions.Match) bool) error {
	found := false
	err := store.Find(ctx, glob, ignoreCase, func(m *versions.Match) bool {
		found = true
		return visit(m)
	})
	if err != nil || found || !strings.Contains(glob, "/") || filepath.IsAbs(glob) {
		return err
	}
	if glob, err = filepath.Abs(cli.ExpandHome(glob)); err != nil || glob == "/" {
		return nil //nolint:nilerr // Without a working folder there is no second reading.
	}
	return store.Find(ctx, glob, ignoreCase, visit)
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
	err := find(ctx, store, glob, ignoreCase, func(m *versions.Match) bool {
		return list.Add(matchJSON{newPathJSON(m.Path), newEntryJSON(&m.Entry), newPointJSON(m.First), newPointJSON(m.Last), m.Deleted})
	})
	if err != nil {
		return err
	}
	return list.Close()
}
