package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/trash"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

func revertCommand() *cli.Command {
	return &cli.Command{
		Name:    "revert",
		Args:    "PATH [POINT]",
		Summary: "put an earlier version of a file or folder back in place",
		Aliases: []string{"undo", "rollback", "checkout"},
		About: `Without POINT it is the newest version that differs from the live file. A folder needs
a POINT, and the files in it that the point lacks are left.

Nothing is lost: a live file whose content no point holds goes to the trash first.

` + aboutLivePath,
		Examples: []cli.Example{
			{Does: "Undo what you have just saved", Line: "yesterfs revert report.odt"},
			{Does: "See what going back a day would do to a folder", Line: "yesterfs revert letters yesterday --dry-run"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			how := addPutBackFlags(flags, "list each file that is put back or left")
			where := addLiveFlags(flags)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				return where.use(ctx, ui, args[0], func(p *livePath) error { return how.revert(ctx, ui, p, args[1:]) })
			}
		},
	}
}

// putBackFlags are those of revert and undelete.
type putBackFlags struct{ dryRun, verbose bool }

func addPutBackFlags(flags *pflag.FlagSet, verbose string) *putBackFlags {
	f := new(putBackFlags)
	flags.BoolVarP(&f.dryRun, "dry-run", "n", false, "list what would be done, and change nothing")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, verbose)
	return f
}

// say picks the words for what was done, or would be.
func (f *putBackFlags) say(did, would string) string {
	if f.dryRun {
		return would
	}
	return did
}

// run calls putBack, shows its progress and warnings, and lists the files if asked to.
func (f *putBackFlags) run(ui *console.Console, p *livePath, list bool, putBack func(versions.PutBackOptions) (versions.PutBackResult, error)) (versions.PutBackResult, error) {
	p.loadRules(ui)
	report, stop := showProgress(ui)
	r, err := putBack(versions.PutBackOptions{
		DryRun: f.dryRun, Progress: report,
		Warn:     func(w versions.Warning) { ui.Warnf("%s: %v", p.shown(w.Path), w.Err) },
		SetAside: func(path string) error { return f.setAside(ui, path) },
	})
	stop()
	for _, unset := range r.Unset {
		ui.Warnf("%v", unset)
	}
	for _, v := range r.Restored {
		if list || f.verbose || f.dryRun {
			ui.Colorf(console.Green, "%s  %7s  %s", v.Point.Name, units.Bytes(v.Entry.Size), p.shown(v.Path))
		}
	}
	for _, skipped := range r.Skipped {
		if f.verbose {
			ui.Colorf(console.Faint, "left %s: %v", p.shown(skipped.Path), skipped.Err)
		}
	}
	if r.OnAbsentDrive > 0 {
		ui.Warnf("%s on a drive that is not mounted; nothing is written there", units.Count(r.OnAbsentDrive, "file"))
	}
	return r, err
}

// setAside says where a file went even under --quiet, since nothing else has its content.
func (f *putBackFlags) setAside(ui *console.Console, path string) error {
	name := path
	if near, ok := belowWorkingFolder(path); ok {
		name = near
	}
	if f.dryRun {
		ui.Printf("No point holds the present %s, so it would go to the trash", name)
		return nil
	}
	place, inTrash, err := trash.Put(path, time.Now())
	if place != "" && inTrash {
		ui.Printf("No point held the present %s, so it is in the trash: %s", name, place)
	} else if place != "" {
		ui.Printf("No point held the present %s, and there is no trash here, so it is kept as %s", name, place)
	}
	if err != nil {
		return fmt.Errorf("it was not replaced, since its present content could not be made safe: %w", err)
	}
	return nil
}

func (f *putBackFlags) revert(ctx context.Context, ui *console.Console, p *livePath, point []string) (err error) {
	var v versions.Version
	if len(point) > 0 {
		v, err = p.existingAt(ctx, point[0])
	} else if v, err = p.Newest(ctx); err == nil && entryType(&v.Entry) == "folder" {
		err = cli.Usagef("%q is a folder, so POINT is needed; `yesterfs undelete` brings back only what was deleted", p.shown(p.Path))
	} else if err == nil {
		v, err = p.Previous(ctx)
	}
	if err != nil {
		return err
	}
	if !v.Exists() {
		p.noteNothingDiffers(ui)
		return nil
	}
	r, err := f.run(ui, p, false, func(opts versions.PutBackOptions) (versions.PutBackResult, error) { return p.Revert(ctx, v, opts) })
	if err != nil {
		return err
	}
	what, left := p.shown(p.Path), ""
	if entryType(&v.Entry) == "folder" {
		what = units.Count(r.Files, "file") + " in " + what
	}
	if newer := int64(len(r.Skipped)) - r.OnAbsentDrive; newer > 0 {
		left = "; left " + units.Count(newer, "newer file")
	}
	if err = restoreFailure(&r.RestoreResult); err == nil && r.OnAbsentDrive > 0 {
		err = incompletef("mount the drive, and revert again")
	}
	if r.Files+r.Folders > 0 {
		ui.Summaryf("%s %s to %s%s", f.say("Reverted", "Would revert"), what, v.Point.Name, left)
	} else if err == nil {
		ui.Summaryf("Nothing to revert: %s has what %s holds%s", p.shown(p.Path), v.Point.Name, left)
	}
	return err
}
