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
	"os/signal"
	"syscall"
	"time"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/heap"
)

func main() {
	heap.Pace()
	ctx := interruptible()
	ui := console.New(os.Stdout, os.Stderr)
	err := program().Execute(ctx, ui, commandLine(os.Args))
	if flushErr := ui.Flush(); err == nil && flushErr != nil {
		err = fmt.Errorf("cannot write the output: %w", flushErr)
	}
	if err == nil {
		return
	}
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

// interruption is the cause of a context that a signal ended.
type interruption struct{ signal syscall.Signal }

func (interruption) Error() string { return "interrupted" }

// die ends the process by the signal itself, which is what makes a shell leave
// the loop or script that it is in.
func (i interruption) die() {
	signal.Reset(i.signal)
	if syscall.Kill(os.Getpid(), i.signal) == nil {
		time.Sleep(100 * time.Millisecond) // The signal may go to another thread.
	}
	os.Exit(exitSignal + int(i.signal))
}

// interruptible returns a context that the first signal ends. A second Ctrl-C
// ends the process at once, which a store survives like any other crash.
func interruptible() context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
	go func() {
		cancel(interruption{(<-signals).(syscall.Signal)})
		for received := range signals {
			// At logout SIGTERM and SIGHUP come together: that is no impatience.
			if received == syscall.SIGINT {
				interruption{syscall.SIGINT}.die()
			}
		}
	}()
	return ctx
}
