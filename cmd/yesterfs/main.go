// Yesterfs backs up a folder and mounts its whole history as dated folders.
//
//	yesterfs backup ~/Documents /srv/backups
//	yesterfs mount /srv/backups /mnt/backups
//	cp /mnt/backups/2009-07-21/report.odt .
//
// Run 'yesterfs --help' for the commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/heap"
)

func main() {
	heap.Pace()
	ctx, drainSignals := interruptible()
	ui := console.New(os.Stdout, os.Stderr)
	err := program().Execute(ctx, ui, commandLine(os.Args))
	if flushErr := ui.Flush(); err == nil && flushErr != nil {
		err = fmt.Errorf("cannot write the output: %w", flushErr)
	}
	if err == nil {
		return
	}
	drainSignals()
	if stop, ok := errors.AsType[interruption](context.Cause(ctx)); ok {
		ui.Error(stop)
		stop.die()
	}
	ui.Error(err)
	if usage, ok := errors.AsType[*cli.UsageError](err); ok && usage.Hint != "" {
		fmt.Fprintln(ui.Stderr(), usage.Hint)
	}
	os.Exit(exitCode(err))
}
