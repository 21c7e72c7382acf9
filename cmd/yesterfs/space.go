package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

func spaceCommand() *cli.Command {
	return &cli.Command{
		Name:    "space",
		Args:    "STORE",
		Summary: "say which files, folders and points take the store's space",
		Aliases: []string{"du", "df", "usage", "size"},
		About: `Sizes are stored bytes, after compression and deltas, and no file data is read.
For each point it estimates what it added, and what a prune of it alone would free.`,
		Examples: []cli.Example{
			{Does: "See what is eating the disk", Line: "yesterfs space /srv/backups"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			top := count(10)
			flags.Var(&top, "top", "list the `N` costliest files, and as many folders")
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, readsStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				return access.use(ctx, ui, args[0], func(store *versions.Store) error {
					space, err := store.Space(ctx, int(top))
					if err != nil {
						return err
					}
					if *asJSON {
						return console.JSON(ui, newSpaceJSON(&space))
					}
					printSpace(ui, &space)
					return nil
				})
			}
		},
	}
}

func printSpace(ui *console.Console, s *versions.Space) {
	ui.Printf("%8s  in all", units.Bytes(s.Total))
	for _, part := range []struct {
		bytes int64
		what  string
	}{
		{s.Newest, "the newest point"}, {s.Past, "the past"}, {s.Metadata, "the log and the index"},
		{s.Parity, "parity"}, {s.Unneeded, "no longer needed, and not yet repacked"},
	} {
		if part.bytes > 0 {
			ui.Printf("%8s  %s%s", units.Bytes(part.bytes), ui.Bar(part.bytes, s.Total), part.what)
		}
	}
	printPathSpaces(ui, "folder", "/", s.Folders)
	printPathSpaces(ui, "file", "", s.Files)
	var most int64
	for _, p := range s.Points {
		most = max(most, p.Added)
	}
	for i, p := range s.Points {
		if i == 0 {
			ui.Printf("")
			ui.Colorf(console.Faint, "%8s  %8s  %spoint", "added", "to free", ui.Bar(0, 0))
		}
		ui.Printf("%8s  %8s  %s%s", units.Bytes(p.Added), units.Bytes(p.Freed), ui.Bar(p.Added, most), p.Point.Name)
	}
	ui.Printf("")
	if s.Reclaimable > 0 {
		ui.Printf("Each figure to free includes %s that any prune frees.", units.Bytes(s.Reclaimable))
	}
	ui.Printf("%s", describeGrowth(s))
}

func printPathSpaces(ui *console.Console, kind, suffix string, paths []versions.PathSpace) {
	for i, p := range paths {
		if i == 0 {
			ui.Printf("")
			ui.Colorf(console.Faint, "%8s  %8s  %s%s", "stored", "the past", ui.Bar(0, 0), kind)
		}
		var marks []string
		if p.Deleted {
			marks = append(marks, "deleted")
		}
		if p.Changing {
			marks = append(marks, "changes often")
		}
		if len(marks) > 0 {
			marks = []string{"  (" + strings.Join(marks, ", ") + ")"}
		}
		ui.Printf("%8s  %8s  %s%s%s%s", units.Bytes(p.Newest+p.Past), units.Bytes(p.Past),
			ui.Bar(p.Newest+p.Past, paths[0].Newest+paths[0].Past), p.Path, suffix, strings.Join(marks, ""))
	}
}

// daysUntilFull returns false if the disk is not known, or the store does not grow.
func daysUntilFull(s *versions.Space) (int64, bool) {
	if s.Free < 0 || s.Growth == 0 {
		return 0, false
	}
	return s.Free / s.Growth, true
}

func describeGrowth(s *versions.Space) string {
	text := "The points span too little time to tell the growth."
	if s.GrowthSpan > 0 {
		span := units.Duration(s.GrowthSpan)
		if days := int64(s.GrowthSpan.Round(24*time.Hour) / (24 * time.Hour)); days > 1 {
			span = units.Count(days, "day")
		}
		text = fmt.Sprintf("Backups added %s a day over %s.", units.Bytes(s.Growth), span)
	}
	if s.Free < 0 {
		return text
	}
	text += " The disk has " + units.Bytes(s.Free) + " free"
	switch days, known := daysUntilFull(s); {
	case !known:
		return text + "."
	case days > 100*365:
		return text + ", which lasts over 100 years at that rate."
	default:
		return text + fmt.Sprintf("; unless points are pruned, it is full in %s, on %s.",
			units.Count(days, "day"), time.Now().AddDate(0, 0, int(days)).Format(time.DateOnly))
	}
}

type spaceJSON struct {
	BytesStored      int64            `json:"bytes_stored"`
	BytesNewest      int64            `json:"bytes_newest"`
	BytesPast        int64            `json:"bytes_past"`
	BytesMetadata    int64            `json:"bytes_metadata"`
	BytesParity      int64            `json:"bytes_parity"`
	BytesUnneeded    int64            `json:"bytes_unneeded"`
	BytesReclaimable int64            `json:"bytes_reclaimable"`
	Folders          []pathSpaceJSON  `json:"top_folders"`
	Files            []pathSpaceJSON  `json:"top_files"`
	Points           []pointSpaceJSON `json:"by_point"`
	BytesPerDay      *int64           `json:"bytes_per_day"`
	BytesFree        *int64           `json:"bytes_free"`
	DaysUntilFull    *int64           `json:"days_until_full"`
}

type pathSpaceJSON struct {
	pathJSON
	BytesStored int64 `json:"bytes_stored"`
	BytesPast   int64 `json:"bytes_past"`
	IsDeleted   bool  `json:"is_deleted"`
	Changing    bool  `json:"changes_often"`
}

type pointSpaceJSON struct {
	pointJSON
	BytesAdded int64 `json:"bytes_added"`
	BytesFreed int64 `json:"bytes_freed"`
}

func newSpaceJSON(s *versions.Space) spaceJSON {
	paths := func(list []versions.PathSpace) []pathSpaceJSON {
		forms := []pathSpaceJSON{}
		for _, p := range list {
			forms = append(forms, pathSpaceJSON{newPathJSON(p.Path), p.Newest + p.Past, p.Past, p.Deleted, p.Changing})
		}
		return forms
	}
	document := spaceJSON{
		BytesStored: s.Total, BytesNewest: s.Newest, BytesPast: s.Past, BytesMetadata: s.Metadata, BytesParity: s.Parity,
		BytesUnneeded: s.Unneeded, BytesReclaimable: s.Reclaimable,
		Folders: paths(s.Folders), Files: paths(s.Files), Points: []pointSpaceJSON{},
	}
	for _, p := range s.Points {
		document.Points = append(document.Points, pointSpaceJSON{newPointJSON(p.Point), p.Added, p.Freed})
	}
	if s.GrowthSpan > 0 {
		document.BytesPerDay = &s.Growth
	}
	if s.Free >= 0 {
		document.BytesFree = &s.Free
	}
	if days, known := daysUntilFull(s); known {
		document.DaysUntilFull = &days
	}
	return document
}
