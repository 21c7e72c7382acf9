package main

import (
	"context"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/versions"
)

func catCommand() *cli.Command {
	return &cli.Command{
		Name:    "cat",
		Args:    "PATH [POINT]",
		Summary: "print a version of a file",
		Aliases: []string{"show", "dump", "print"},
		About:   "Without POINT it is the newest version. A file that had another name at POINT is followed there.\n\n" + aboutLivePath,
		Examples: []cli.Example{
			{Does: "Read what it said three days ago", Line: "yesterfs cat notes.txt 3d | less"},
			{Does: "From a store that is no saved backup's", Line: "yesterfs cat --store /srv/backups notes.txt"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			where := addLiveFlags(flags)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				return where.use(ctx, ui, args[0], func(p *livePath) error { return runCat(ctx, ui, p, args[1:]) })
			}
		},
	}
}

func runCat(ctx context.Context, ui *console.Console, p *livePath, point []string) (err error) {
	var v versions.Version
	if len(point) > 0 {
		v, err = p.existingAt(ctx, point[0])
	} else {
		v, err = p.Newest(ctx)
	}
	if err != nil {
		return err
	}
	switch kind := entryType(&v.Entry); kind {
	case "file":
	case "symlink":
		return fmt.Errorf("%q is a symlink to %q in %s; name the file that it leads to", p.shown(p.Path), v.Entry.Target, v.Point.Name)
	default:
		return fmt.Errorf("%q is a %s in %s, and has no content to print; `yesterfs restore` copies it", p.shown(p.Path), kind, v.Point.Name)
	}
	content, err := p.open(ctx, &v.Entry)
	if err != nil {
		return err
	}
	return ui.Copy(content)
}
