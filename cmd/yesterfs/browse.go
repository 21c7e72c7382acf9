package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/password"
	"github.com/yesterfs/yesterfs/cmd/internal/paths"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/fusefs"
)

func browseCommand() *cli.Command {
	return &cli.Command{
		Name:    "browse",
		Args:    "PATH",
		Summary: "open the versions of a file or folder in the file manager",
		Aliases: []string{"open"},
		About: `This opens the path's folder under history/ in the mount, with xdg-open. If the store is
not mounted, it is mounted first, and stays so.

` + aboutLivePath,
		Examples: []cli.Example{{Does: "Look through the versions of a photo", Line: "yesterfs browse harbour.jpg"}},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			notify := flags.Bool("notify", false, "show a failure on the desktop, for use without a terminal")
			where := addLiveFlags(flags)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				var folder string
				err := where.use(ctx, ui, args[0], func(p *livePath) error {
					mount, err := mountOf(ctx, ui, p)
					folder = filepath.Join(mount, "history", p.Path)
					return err
				})
				if err == nil {
					err = openFolder(ctx, ui, folder)
				}
				if err != nil && *notify && ctx.Err() == nil {
					schedule.Notify(ctx, "Cannot show earlier versions", err.Error())
				}
				return err
			}
		},
	}
}

// mountOf returns the folder on which a path's store is mounted, and mounts it if need be.
func mountOf(ctx context.Context, ui *console.Console, p *livePath) (string, error) {
	base := os.Getenv("XDG_RUNTIME_DIR")
	if !isFolder(base) {
		var err error
		if base, err = paths.State(); err != nil {
			return "", err
		}
	}
	dir := filepath.Join(base, "yesterfs", "mounts", fmt.Sprintf("%.6x", sha256.Sum256([]byte(paths.Store(p.location)))))
	if p.access.asOf != 0 {
		dir += "-" + p.access.asOf.String()
	} else if p.backup != nil && p.backup.MountPoint() != "" && paths.SameStore(p.backup.Store(), p.location) {
		dir = p.backup.MountPoint()
	}
	for _, m := range fusefs.Mounts() {
		if !paths.SameStore(m.Location, p.location) || p.access.asOf != 0 && m.Dir != paths.Real(dir) {
			continue
		}
		// Another user's mount is closed, and a dead one fails too.
		if isFolder(filepath.Join(m.Dir, "history")) {
			return m.Dir, nil
		}
	}
	return dir, (&mountFlags{store: p.access}).run(ctx, ui, p.location, dir)
}

func openFolder(ctx context.Context, ui *console.Console, folder string) error {
	ui.Summaryf("Opening %s", folder)
	cmd := exec.CommandContext(ctx, "xdg-open", folder)
	cmd.Stdout, cmd.Stderr, cmd.Env = os.Stdout, os.Stderr, environmentWithout(password.Variable)
	err := cmd.Run()
	if errors.Is(err, exec.ErrNotFound) {
		return fmt.Errorf("xdg-open is missing; install the package xdg-utils, or open %s yourself", folder)
	} else if err != nil {
		return fmt.Errorf("xdg-open could not open %s: %w", folder, err)
	}
	return nil
}
