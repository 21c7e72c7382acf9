package main

import (
	"context"
	"errors"
	"os"
	"syscall"
	"testing"
)

func TestSignalSentBeforeAFailureIsNeverMissed(t *testing.T) {
	for range 20 {
		ctx, drainSignals := interruptible()
		if drainSignals(); ctx.Err() != nil {
			t.Fatalf("without a signal: %v", context.Cause(ctx))
		}
		ctx, drainSignals = interruptible()
		if err := syscall.Kill(os.Getpid(), syscall.SIGINT); err != nil {
			t.Fatal(err)
		}
		if drainSignals(); !errors.Is(context.Cause(ctx), interruption{syscall.SIGINT}) {
			t.Fatalf("after SIGINT: %v", context.Cause(ctx))
		}
	}
}
