package main

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

func undeleteCommand() *cli.Command {
	return &cli.Command{
		Name:    "undelete",
		Args:    "[FOLDER]",
		Summary: "bring back the files that were deleted below a folder",
		Aliases: []string{"unrm", "untrash"},
		About: `FOLDER is the working folder unless given. Each file comes back in its last version, and
nothing is overwritten. A file that was only moved, is now excluded, or lies on a drive
that is absent does not count as deleted.

` + aboutLivePath,
		Examples: []cli.Example{
			{Does: "What was deleted here in the last seven days", Line: "yesterfs undelete"},
			{Does: "List what has gone since a day", Line: "yesterfs undelete letters --since 2009-07-21 --dry-run"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			since := flags.String("since", "", "take what was deleted after `POINT`, and not just in the last seven days")
			how := addPutBackFlags(flags, "also list the missing files that do not count as deleted")
			where := addLiveFlags(flags)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				if joined := splitTime(append([]string{*since}, args...)); *since != "" && joined != "" {
					return errUnquotedTime(joined)
				}
				return where.use(ctx, ui, append(args, ".")[0], func(p *livePath) error { return how.undelete(ctx, ui, p, *since) })
			}
		},
	}
}

func (f *putBackFlags) undelete(ctx context.Context, ui *console.Console, p *livePath, since string) error {
	text := cmp.Or(since, "7d")
	point, err := p.store.Resolve(ctx, text, time.Now())
	// A time before the first point leaves the number 0, which stands for all of history.
	if err != nil && (!errors.Is(err, versions.ErrNoPoint) || !isTime(text)) {
		return err
	}
	r, err := f.run(ui, p, true, func(opts versions.PutBackOptions) (versions.PutBackResult, error) {
		return p.Undelete(ctx, point.Number, opts)
	})
	if err != nil {
		return err
	}
	err = restoreFailure(&r.RestoreResult)
	switch {
	case r.Files+r.Folders > 0:
		ui.Summaryf("%s %s (%s) in %s", f.say("Brought back", "Would bring back"), units.Count(r.Files, "file"), units.Bytes(r.Bytes), p.shown(p.Path))
	case err != nil || r.Existing > 0:
	case since == "":
		ui.Summaryf("Nothing was deleted in %s in the last seven days; --since looks further back", p.shown(p.Path))
	default:
		ui.Summaryf("Nothing was deleted in %s since %s", p.shown(p.Path), since)
	}
	if err == nil && r.Existing > 0 {
		err = incompletef("something else has taken the place of %s; the warnings above say where", units.Count(r.Existing, "name"))
	}
	return err
}
