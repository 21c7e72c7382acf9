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
		ctx, settle := interruptible()
		if settle(); ctx.Err() != nil {
			t.Fatalf("without a signal: %v", context.Cause(ctx))
		}
		ctx, settle = interruptible()
		if err := syscall.Kill(os.Getpid(), syscall.SIGINT); err != nil {
			t.Fatal(err)
		}
		if settle(); !errors.Is(context.Cause(ctx), interruption{syscall.SIGINT}) {
			t.Fatalf("after SIGINT: %v", context.Cause(ctx))
		}
	}
}
