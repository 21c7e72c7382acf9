package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

func pointsCommand() *cli.Command {
	return &cli.Command{
		Name:    "points",
		Args:    "STORE",
		Summary: "list the backups in a store, oldest first",
		Aliases: []string{"list", "ls", "snapshots", "backups"},
		About: `Each line gives a point's name, its time where it was made, how much it holds,
and its checkpoints. Where several machines made the points, it names the host.`,
		Examples: []cli.Example{
			{Does: "All of them", Line: "yesterfs points /srv/backups"},
			{Does: "The name of the newest", Line: "yesterfs points /srv/backups --json | jq -r '.[-1].name'"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, readsStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				return access.use(ctx, ui, args[0], func(store *versions.Store) error {
					return listPoints(ctx, ui, store, *asJSON)
				})
			}
		},
	}
}

type pointDetailJSON struct {
	pointJSON
	Number       uint64   `json:"number"`
	Host         string   `json:"host"`
	Source       string   `json:"source"`
	SourceBase64 []byte   `json:"source_base64,omitempty"`
	Files        int64    `json:"files"`
	Bytes        int64    `json:"bytes"`
	Checkpoints  []string `json:"checkpoints"`
}

func newPointDetailJSON(p *versions.Point, checkpoints []string) pointDetailJSON {
	return pointDetailJSON{
		pointJSON: newPointJSON(*p), Number: p.Number, Host: p.Host,
		Source: p.Source, SourceBase64: console.ExactBytes(p.Source),
		Files: p.Files, Bytes: p.Bytes, Checkpoints: neverNull(checkpoints),
	}
}

// checkpointNames returns the names that each point has, by its number.
func checkpointNames(ctx context.Context, store *versions.Store) (map[uint64][]string, error) {
	checkpoints, err := store.Checkpoints(ctx)
	names := map[uint64][]string{}
	for _, k := range checkpoints {
		names[k.Point.Number] = append(names[k.Point.Number], k.Name)
	}
	return names, err
}

func listPoints(ctx context.Context, ui *console.Console, store *versions.Store, asJSON bool) error {
	points, err := store.Points(ctx)
	if err != nil {
		return err
	}
	names, err := checkpointNames(ctx, store)
	if err != nil {
		return err
	}
	if asJSON {
		return printJSONList(ui, points, func(p *versions.Point) pointDetailJSON { return newPointDetailJSON(p, names[p.Number]) })
	}
	if len(points) == 0 {
		ui.Notef("The store has no points yet; `yesterfs backup` makes one.")
	}
	var nameWidth, filesWidth int
	severalHosts := slices.ContainsFunc(points, func(p versions.Point) bool { return p.Host != points[0].Host })
	for _, p := range points {
		nameWidth, filesWidth = max(nameWidth, len(p.Name)), max(filesWidth, len(units.Count(p.Files, "file")))
	}
	for _, p := range points {
		line := fmt.Sprintf("%-*s  %s  %*s  %7s", nameWidth, p.Name, p.Time.Format("Mon "+time.TimeOnly+" -0700"),
			filesWidth, units.Count(p.Files, "file"), units.Bytes(p.Bytes))
		if severalHosts {
			line += "  on " + p.Host
		}
		ui.Printf("%s", strings.Join(append([]string{line}, names[p.Number]...), "  "))
	}
	return nil
}
