package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

func restoreCommand() *cli.Command {
	return &cli.Command{
		Name:    "restore",
		Args:    "STORE POINT DEST [PATH...]",
		Summary: "copy a point, or some of its paths, out of the store",
		Aliases: []string{"extract", "recover", "get"},
		About: `DEST is a folder, and stands for the source: letters/a.odt comes back as
DEST/letters/a.odt. No mount is needed. A file appears under its name only when
it is whole and checked, and what exists is left alone unless --overwrite is given.

Each PATH is relative to the source folder, or it is the live file's path. See
'yesterfs help times' for POINT.`,
		Examples: []cli.Example{
			{Does: "Everything, as of the last backup", Line: "yesterfs restore /srv/backups latest ~/Restored"},
			{Does: "One file, as it was three days ago", Line: "yesterfs restore /srv/backups 3d /tmp/old letters/report.odt"},
			{Does: "Put a folder back in place", Line: "yesterfs restore /srv/backups 2009-07-21 ~/Documents letters --overwrite"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			var opts versions.RestoreOptions
			flags.BoolVar(&opts.Overwrite, "overwrite", false, "replace files that exist")
			flags.BoolVar(&opts.NumericOwners, "numeric-owners", false, "set owners by their recorded numbers, not by their names")
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, readsStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				if joined := splitTime(args[1:]); joined != "" {
					return cli.Usagef("%s reads as one time; put quotes around it: '%[1]s'\nif %s is the destination, write ./%[2]s", joined, args[2])
				}
				return access.use(ctx, ui, args[0], func(store *versions.Store) error {
					point, err := store.Resolve(ctx, args[1], time.Now())
					if err != nil {
						return err
					}
					dest := args[2]
					for _, path := range args[3:] {
						opts.Paths = append(opts.Paths, storedPath(ctx, store, path))
					}
					// As a PATH, "." would bring the whole point into a folder named after the file.
					if len(args) > 3 && filepath.Clean(args[len(args)-1]) == "." && !isFolder(dest) && isBackedUp(ctx, store, dest) {
						return cli.Usagef("%s; if it is the destination, make that folder first", swappedDest(dest))
					}
					err = runRestore(ctx, ui, store, point, dest, opts, *asJSON)
					if errors.Is(err, fs.ErrNotExist) && len(args) > 3 && isBackedUp(ctx, store, dest) && !isBackedUp(ctx, store, args[len(args)-1]) {
						err = fmt.Errorf("%w\n%s", err, swappedDest(dest))
					}
					return err
				})
			}
		},
	}
}

// swappedDest is the hint for whoever puts the destination last, as for cp.
func swappedDest(dest string) string {
	return fmt.Sprintf("%q is a path in the backups, so the arguments may be swapped; the order is STORE POINT DEST [PATH...]", dest)
}

// isBackedUp reports whether some point holds a path, other than as its root.
func isBackedUp(ctx context.Context, store *versions.Store, path string) bool {
	history, err := store.History(ctx, path)
	return err == nil && history.Path != "."
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

type restoreJSON struct {
	Point    pointJSON     `json:"point"`
	Files    int64         `json:"files"`
	Folders  int64         `json:"folders"`
	Bytes    int64         `json:"bytes"`
	Existing int64         `json:"existing"`
	Failed   int64         `json:"failed"`
	Damaged  int64         `json:"damaged_count"`
	Seconds  float64       `json:"seconds"`
	Warnings []warningJSON `json:"warnings"`
}

func runRestore(ctx context.Context, ui *console.Console, store *versions.Store, point versions.Point, dest string, opts versions.RestoreOptions, asJSON bool) error {
	start, warned := time.Now(), newWarnings(ui, asJSON)
	report, stop := showProgress(ui)
	opts.Progress, opts.Warn = report, warned.add
	r, err := store.Restore(ctx, point.Number, dest, opts)
	stop()
	if err != nil {
		return err
	}
	for _, unset := range r.Unset {
		ui.Warnf("%v", unset)
	}
	took := time.Since(start)
	if !asJSON {
		ui.Summaryf("Restored %s (%s) from %s to %s in %s", units.Count(r.Files, "file"), units.Bytes(r.Bytes), point.Name, dest, units.Duration(took))
	} else if err := console.JSON(ui, restoreJSON{newPointJSON(point), r.Files, r.Folders, r.Bytes, r.Existing, r.Failed, r.Damaged, took.Seconds(), warned.kept}); err != nil {
		return err
	}

	switch {
	case r.Damaged > 0:
		return damagef("damage in the store kept %s from being restored; try another point, and run `yesterfs verify`", units.Count(r.Damaged, "file"))
	case r.Failed > 0:
		return fmt.Errorf("%s could not be restored; the warnings above say why", units.Count(r.Failed, "file"))
	case r.Existing > 0:
		return incompletef("left %s alone; add --overwrite to replace what exists, or restore to another folder", units.Count(r.Existing, "existing file"))
	}
	return nil
}
