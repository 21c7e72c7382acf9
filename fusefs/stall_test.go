package fusefs

import (
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"
)

// readFor runs a read that takes so long and, like one from a share, cannot be cancelled.
func readFor(g *stallGuard, interrupt <-chan struct{}, takes time.Duration, result error) (time.Duration, error) {
	start := time.Now()
	err := g.run(context.Background(), interrupt, func(context.Context) error {
		time.Sleep(takes)
		return result
	})
	return time.Since(start), err
}

func TestASilentStoreFailsAReadAndItsRepeatWithinAMinute(t *testing.T) {
	for _, backendWaits := range []time.Duration{30 * time.Second, time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			g := &stallGuard{received: func() int64 { return 0 }}
			first, firstErr := readFor(g, nil, backendWaits, io.ErrClosedPipe)
			second, secondErr := readFor(g, nil, backendWaits, io.ErrClosedPipe)
			if firstErr == nil || !errors.Is(secondErr, errStalled) || first+second > time.Minute {
				t.Errorf("%v after %v, then %v after %v", firstErr, first, secondErr, second)
			}
			time.Sleep(2 * time.Hour)
			if _, err := readFor(g, nil, 40*time.Second, nil); err != nil || g.abandoned.Load() != 0 {
				t.Errorf("once the store is back: %v, with %d reads left behind", err, g.abandoned.Load())
			}
		})
	}
}

func TestASlowLinkIsNotCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		g := &stallGuard{received: func() int64 { return 10_000 * int64(time.Since(start).Seconds()) }}
		if _, err := readFor(g, nil, time.Hour, nil); err != nil {
			t.Error(err)
		}
	})
}

func TestAnInterruptEndsOnlyAReadThatIsStuck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, interrupt := &stallGuard{received: bytesReceived}, make(chan struct{})
		close(interrupt)
		if _, err := readFor(g, interrupt, grace/2, nil); err != nil {
			t.Errorf("a quick read: %v", err)
		}
		if took, err := readFor(g, interrupt, time.Hour, nil); !errors.Is(err, errInterrupted) || took != grace {
			t.Errorf("a stuck read: %v after %v", err, took)
		}
		time.Sleep(time.Hour)
	})
}
