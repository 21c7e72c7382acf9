package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/password"
	"github.com/yesterfs/yesterfs/cmd/internal/unified"
	"github.com/yesterfs/yesterfs/versions"
)

func diffCommand() *cli.Command {
	return &cli.Command{
		Name:    "diff",
		Args:    "PATH [FROM [TO]]",
		Summary: "show how a file or folder has changed",
		Aliases: []string{"compare"},
		About: `FROM and TO are points. TO is the live file unless given, and FROM the newest version
that differs from it. The output is a unified diff for 'patch -p1' or 'git apply', and
the exit code is 0 whether or not anything differs.

` + aboutLivePath,
		Examples: []cli.Example{
			{Does: "What you have just changed", Line: "yesterfs diff notes.txt"},
			{Does: "Which files here have changed in a week", Line: "yesterfs diff . 7d --stat"},
			{Does: "Side by side, in another program", Line: "yesterfs diff notes.txt yesterday --tool meld"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			stat := flags.Bool("stat", false, "give one line for each file")
			tool := flags.String("tool", "", "run a shell `COMMAND` with both versions as its arguments")
			where := addLiveFlags(flags)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				if *stat && *tool != "" {
					return cli.Usagef("give --stat or --tool, not both")
				}
				if err := checkRange(args[1:]); err != nil {
					return err
				}
				return where.use(ctx, ui, args[0], func(p *livePath) error {
					p.loadRules(ui)
					from, to, err := diffRange(ctx, p, args[1:])
					switch {
					case err != nil:
						return err
					case len(args) == 1 && !from.Exists():
						p.noteNothingDiffers(ui)
						return nil
					case *tool != "":
						return runDiffTool(ctx, ui, p, *tool, from, to)
					}
					changes, err := fileChanges(ctx, p, from, to)
					if err != nil {
						return err
					}
					if *stat {
						return unified.PrintStat(ui, changes)
					}
					return unified.Print(ui, changes)
				})
			}
		},
	}
}

// diffRange returns the versions for [FROM [TO]]. to is nil for the live file.
func diffRange(ctx context.Context, p *livePath, points []string) (from versions.Version, to *versions.Version, err error) {
	if len(points) == 0 {
		from, err = p.Previous(ctx)
		return from, nil, err
	}
	if from, err = p.at(ctx, points[0]); err != nil || len(points) == 1 {
		return from, nil, err
	}
	last, err := p.at(ctx, points[1])
	if err == nil && !from.Exists() && !last.Exists() {
		err = p.errNotHeld(from.Point)
	}
	return from, &last, err
}

// fileChanges names the files from the working folder if they lie below it, and else from the top of the source.
func fileChanges(ctx context.Context, p *livePath, from versions.Version, to *versions.Version) ([]unified.Change, error) {
	differences, err := p.Compare(ctx, from, to)
	side := func(path string, e *versions.Entry, v *versions.Version) *unified.File {
		if e.Mode == 0 {
			return nil
		}
		file := &unified.File{Mode: e.Mode, Size: e.Size, Target: e.Target, Label: "live"}
		if v == nil {
			file.Open = func() (io.Reader, error) { return os.Open(p.absolute(path)) }
			return file
		}
		if file.Label = v.Point.Name; v.Path != p.Path {
			file.Label += fmt.Sprintf(" as %q", v.Path+strings.TrimPrefix(path, p.Path))
		}
		file.Open = func() (io.Reader, error) { return p.open(ctx, e) }
		return file
	}
	_, near := belowWorkingFolder(p.absolute(p.Path))
	changes := make([]unified.Change, len(differences))
	for i, d := range differences {
		if changes[i] = (unified.Change{Name: d.Path, Old: side(d.Path, &d.Old, &from), New: side(d.Path, &d.New, to)}); near {
			changes[i].Name = p.shown(d.Path)
		}
	}
	return changes, err
}

// runDiffTool hands the tool the live file itself, and stored versions in a private temporary folder.
func runDiffTool(ctx context.Context, ui *console.Console, p *livePath, tool string, from versions.Version, to *versions.Version) (err error) {
	temp, err := os.MkdirTemp("", "yesterfs-diff-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, removeTree(temp)) }()
	sides := []string{os.DevNull, os.DevNull}
	if _, err := os.Lstat(p.absolute(p.Path)); to == nil && err == nil {
		sides[1] = p.absolute(p.Path)
	}
	for i, v := range []*versions.Version{&from, to} {
		if v == nil || !v.Exists() {
			continue
		}
		dest := filepath.Join(temp, v.Point.Name)
		opts := versions.RestoreOptions{Paths: []string{p.absolute(v.Path)}, Warn: newWarnings(ui, false).add, Overwrite: true}
		r, err := p.store.Restore(ctx, v.Point.Number, dest, opts)
		if err = errors.Join(err, restoreFailure(&r)); err != nil {
			return err
		}
		sides[i] = filepath.Join(dest, v.Path)
	}
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", tool+` "$@"`, "sh", sides[0], sides[1])
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = environmentWithout(password.Variable)
	// By diff's convention, 1 only says that the two differ.
	if err := cmd.Run(); err != nil && (cmd.ProcessState == nil || cmd.ProcessState.ExitCode() != 1) {
		return fmt.Errorf("--tool %s: %w", tool, err)
	}
	return nil
}

// removeTree removes a folder even if some in it are read-only.
func removeTree(dir string) error {
	_ = filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error { // RemoveAll reports what is left.
		if err == nil && d.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	return os.RemoveAll(dir)
}
