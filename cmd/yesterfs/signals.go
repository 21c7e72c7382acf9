package main

import (
	"context"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"
)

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
//
// Ctrl-C also reaches ssh or a password command, whose end may be noticed first.
// So drainSignals stops listening, and returns once ctx tells of any signal sent before.
func interruptible() (ctx context.Context, drainSignals func()) {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals, done := make(chan os.Signal, 2), make(chan struct{})
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
	go func() {
		defer close(done)
		for received := range signals {
			// At logout SIGTERM and SIGHUP come together: that is no impatience.
			if ctx.Err() != nil && received == syscall.SIGINT {
				interruption{syscall.SIGINT}.die()
			}
			cancel(interruption{received.(syscall.Signal)})
		}
	}()
	return ctx, func() {
		flushSignals()
		signal.Stop(signals)
		close(signals)
		<-done
	}
}

// flushSignals returns when the signals that are under way have reached their channels.
// It sends a harmless one after them. The kernel hands out lower numbers first, and a
// thread handles one at a time, so the marker goes to the process and then to each thread.
func flushSignals() {
	const marker = syscall.SIGWINCH
	arrived := make(chan os.Signal, 1)
	signal.Notify(arrived, marker)
	defer signal.Stop(arrived)
	// A thread may end first, or hang on a drive.
	patience, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	await := func(sendErr error) {
		if sendErr == nil {
			select {
			case <-arrived:
			case <-patience.Done():
			}
		}
	}
	await(syscall.Kill(os.Getpid(), marker))
	threads, _ := os.ReadDir("/proc/self/task") // Without /proc the first marker must do.
	for _, thread := range threads {
		if id, err := strconv.Atoi(thread.Name()); err == nil {
			await(syscall.Tgkill(os.Getpid(), id, marker))
		}
	}
}
