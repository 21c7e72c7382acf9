package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/versions"
)

// completionWait bounds how long a Tab may take, as with a store that is far away.
const completionWait = 3 * time.Second

func completePointCommand() *cli.Command {
	return &cli.Command{
		Name:    cli.CompleteCommand,
		Args:    "WORD...",
		Summary: "list the points that could come next on a command line",
		Hidden:  true,
		Setup: func(*pflag.FlagSet) cli.Run {
			return func(ctx context.Context, ui *console.Console, words []string) error {
				typed, args, ok := program().BeforePoint(words[1:])
				if !ok {
					return errors.New("no point comes next")
				}
				flags := pflag.NewFlagSet("typed", pflag.ContinueOnError)
				where := addLiveFlags(flags)
				typed.Visit(func(flag *pflag.Flag) { _ = flags.Set(flag.Name, flag.Value.String()) }) // The others do not matter here.
				leaveTerminal()
				ctx, cancel := context.WithTimeout(ctx, completionWait)
				defer cancel()
				if store := args["STORE"]; store != "" {
					return where.access.use(ctx, ui, cli.ExpandHome(store), func(store *versions.Store) error { return offerPoints(ctx, ui, store) })
				}
				return where.use(ctx, ui, cmp.Or(args["PATH"], args["FOLDER"], "."), func(p *livePath) error { return offerVersions(ctx, ui, p) })
			}
		},
	}
}

// leaveTerminal keeps this process, and ssh, from asking for a password in the middle of a command line.
func leaveTerminal() {
	if tty, err := os.Open("/dev/tty"); err == nil {
		_ = unix.IoctlSetInt(int(tty.Fd()), unix.TIOCNOTTY, 0) // At worst a prompt shows until the time is up.
		tty.Close()
	}
}

const offeredDate = "Mon 2 Jan 2006 15:04"

func offerPoints(ctx context.Context, ui *console.Console, store *versions.Store) error {
	points, err := store.Points(ctx)
	for _, p := range slices.Backward(points) {
		ui.Printf("%s\t%s", p.Name, p.Time.Format(offeredDate))
	}
	return err
}

// offerVersions lists the points at which a file changed. A folder changes at nearly all of them.
func offerVersions(ctx context.Context, ui *console.Console, p *livePath) error {
	history, err := p.store.History(ctx, p.absolute(p.Path))
	if slices.ContainsFunc(history.Events, func(e versions.Event) bool { return entryType(&e.Entry) == "folder" }) {
		return offerPoints(ctx, ui, p.store)
	}
	var last uint64
	for _, e := range slices.Backward(history.Events) {
		if e.Version != "" && e.Point.Number != last {
			last = e.Point.Number
			ui.Printf("%s\t%s, %s, %s", e.Point.Name, e.Point.Time.Format(offeredDate), changeWord(e.Kind), sizeColumn(&e))
		}
	}
	return err
}
