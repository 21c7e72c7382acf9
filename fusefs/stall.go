package fusefs

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"
)

const (
	// A read fails once the store has sent next to nothing for silenceLimit. That is
	// looked at every checkInterval, so a slow link that keeps moving is never cut off.
	silenceLimit  = 50 * time.Second
	checkInterval = 2 * time.Second
	leastTraffic  = 8 << 10 // bytes in one interval

	// The kernel repeats a failed read, and has others queued behind it. For this long
	// after a stall one silent interval is enough, so that the reader waits just once.
	stallMemory = 10 * time.Second

	// An interrupted read may still take this long. Any signal interrupts, and most
	// programs do not expect EINTR from a file.
	grace = time.Second

	// A read that hangs in the kernel keeps a thread, so only so many are left behind.
	maxAbandoned = 256
)

var (
	errInterrupted = errors.New("the reader was interrupted")
	errStalled     = errors.New("the store does not answer")
)

// stallGuard keeps a silent server, or a share that hangs, from holding a reader for ever.
type stallGuard struct {
	received  func() int64 // counts the bytes that have reached this process
	stalledAt atomic.Pointer[time.Time]
	abandoned atomic.Int64
}

// run calls work on another goroutine, and returns its error. If it returns
// errInterrupted or errStalled instead, work may still be running.
func (g *stallGuard) run(ctx context.Context, interrupt <-chan struct{}, work func(context.Context) error) error {
	if g.abandoned.Load() >= maxAbandoned {
		return errStalled
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var err error // It may be read only once done is closed.
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = work(ctx)
	}()
	abandon := func(why error) error {
		g.abandoned.Add(1)
		go func() {
			<-done
			g.abandoned.Add(-1)
		}()
		return why
	}
	timer := time.NewTimer(grace)
	defer timer.Stop()
	start, interrupted := time.Now(), false
	lastHeard, counted := start, int64(-1)
	for {
		select {
		case <-done:
			if err != nil && time.Since(start) > stallMemory { // The backend has given up first.
				g.stalledAt.Store(new(time.Now()))
			}
			return err
		case <-interrupt:
			interrupt, interrupted = nil, true
			timer.Reset(grace)
			continue
		case <-timer.C:
		}
		if interrupted {
			return abandon(errInterrupted)
		}
		limit := silenceLimit
		if at := g.stalledAt.Load(); at != nil && time.Since(*at) < stallMemory {
			limit = checkInterval
		}
		received := g.received()
		if counted >= 0 && received-counted >= leastTraffic {
			lastHeard = time.Now()
		}
		if counted = received; time.Since(lastHeard) >= limit {
			g.stalledAt.Store(new(time.Now()))
			return abandon(errStalled)
		}
		timer.Reset(checkInterval)
	}
}

// bytesReceived returns how much this process has read from files, pipes and
// sockets, which covers every kind of store. It is 0 if the kernel does not count.
func bytesReceived() (count int64) {
	if text, err := os.ReadFile("/proc/self/io"); err == nil {
		_, _ = fmt.Sscanf(string(text), "rchar: %d", &count)
	}
	return count
}
