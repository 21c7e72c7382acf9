package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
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
'yesterfs help times' for POINT. To put files back where they were, revert and undelete are shorter.`,
		Examples: []cli.Example{
			{Does: "Everything, as of the last backup", Line: "yesterfs restore /srv/backups latest ~/Restored"},
			{Does: "One file, as it was three days ago", Line: "yesterfs restore /srv/backups 3d /tmp/old letters/report.odt"},
			{Does: "Put a folder back in place", Line: "yesterfs restore /srv/backups 2009-07-21 ~/Documents letters --overwrite"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			var opts versions.RestoreOptions
			flags.BoolVar(&opts.Overwrite, "overwrite", false, "replace files that exist")
			flags.BoolVar(&opts.NumericOwners, "numeric-owners", false, "set owners by their recorded numbers, not by their names")
			flags.BoolVarP(&opts.DryRun, "dry-run", "n", false, "list what would be restored, and write nothing")
			verbose := flags.BoolP("verbose", "v", false, "list each file that is restored")
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, readsStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				if joined := splitTime(args[1:]); joined != "" {
					return cli.Usagef("%w\nif %s is the destination, write ./%[2]s", errUnquotedTime(joined), args[2])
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
					err = runRestore(ctx, ui, store, point, dest, opts, *verbose || opts.DryRun, *asJSON)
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
	DryRun   bool          `json:"dry_run"`
	Restored []pathJSON    `json:"restored,omitempty"`
}

func runRestore(ctx context.Context, ui *console.Console, store *versions.Store, point versions.Point, dest string, opts versions.RestoreOptions, list, asJSON bool) error {
	start, warned := time.Now(), newWarnings(ui, asJSON)
	var restored []pathJSON
	if list && asJSON {
		opts.Restored = func(path string) { restored = append(restored, newPathJSON(path)) }
	} else if list {
		opts.Restored = func(path string) { ui.Printf("%s", inFolder(dest, path)) }
	}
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
	what := fmt.Sprintf("%s (%s) from %s to %s", units.Count(r.Files, "file"), units.Bytes(r.Bytes), point.Name, restoredTo(ctx, store, dest, opts.Paths))
	switch {
	case asJSON:
		err = console.JSON(ui, restoreJSON{newPointJSON(point), r.Files, r.Folders, r.Bytes, r.Existing, r.Failed, r.Damaged, took.Seconds(), warned.kept, opts.DryRun, restored})
	case opts.DryRun:
		ui.Summaryf("Would restore %s", what)
	default:
		ui.Summaryf("Restored %s in %s", what, units.Duration(took))
	}
	if err = cmp.Or(err, restoreFailure(&r)); err == nil && r.Existing > 0 {
		err = incompletef("left %s alone; add --overwrite to replace what exists, or restore to another folder", units.Count(r.Existing, "existing file"))
	}
	return err
}

// restoredTo says where the paths that were typed have gone.
func restoredTo(ctx context.Context, store *versions.Store, dest string, typed []string) string {
	const shown = 5
	var places []string
	for _, path := range typed[:min(len(typed), shown)] {
		history, err := store.History(ctx, path)
		if err != nil || history.Path == "." {
			return dest
		}
		places = append(places, inFolder(dest, history.Path))
	}
	if len(typed) > shown {
		places = append(places, fmt.Sprintf("and %d more", len(typed)-shown))
	}
	return cmp.Or(strings.Join(places, ", "), dest)
}

// inFolder joins two paths, and keeps the first as it was typed.
func inFolder(dir, path string) string { return strings.TrimSuffix(dir, "/") + "/" + path }

// restoreFailure returns the error for the files that could not be written, if there are any.
func restoreFailure(r *versions.RestoreResult) error {
	switch {
	case r.Damaged > 0:
		return damagef("damage in the store kept %s from being restored; try another point, and run `yesterfs verify`", units.Count(r.Damaged, "file"))
	case r.Failed > 0:
		return fmt.Errorf("%s could not be restored; the warnings above say why", units.Count(r.Failed, "file"))
	}
	return nil
}
