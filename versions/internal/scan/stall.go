package scan

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"sync"
	"time"
)

// A share is named once it has been silent for stallAfter. One that does not
// answer before the scan enters it is given up after probeLimit.
const (
	stallAfter = 5 * time.Second
	probeLimit = time.Minute
)

var errStalled = errors.New("its filesystem does not answer")

// stallGuard makes the system calls on filesystems that have a server, which may
// never answer. Such a call cannot be interrupted, so it runs on a goroutine of
// its own, which is left behind when the context ends.
type stallGuard struct {
	ctx    context.Context
	top    string            // the source's path
	report func(path string) // may be nil

	mu     sync.Mutex
	silent int // calls that have taken longer than stallAfter, and still run
}

// await runs call, which is about a name in dir, and waits for it while the context lasts.
func (g *stallGuard) await(dir *node, name string, call func() error) error {
	done := make(chan error, 1)
	go func() { done <- call() }()
	return g.wait(done, nil, func() string { return filepath.Join(g.top, dir.path(), name) })
}

func (g *stallGuard) wait(done <-chan error, limit <-chan time.Time, path func() string) error {
	timer := time.NewTimer(stallAfter)
	defer timer.Stop()
	for {
		select {
		case err := <-done:
			return err
		case <-g.ctx.Done():
			return g.ctx.Err()
		case <-limit:
			return errStalled
		case <-timer.C:
			g.countSilent(1, path)
			defer g.countSilent(-1, nil)
		}
	}
}

// countSilent reports only the first of the calls that one stall holds up.
func (g *stallGuard) countSilent(n int, path func() string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.silent == 0 && g.report != nil {
		g.report(path())
	}
	g.silent += n
}

// probe has another process ask the filesystem at path for its size, and returns
// an error only if there is no answer. A process cannot end, even by SIGKILL,
// while a FUSE server holds one of its requests; so a share that is already
// silent must not be touched by this one.
func (g *stallGuard) probe(path string) error {
	cmd := exec.Command("stat", "-f", path)
	if cmd.Start() != nil {
		return nil // Without the program the scan goes ahead, and await names a stall.
	}
	defer func() { _ = cmd.Process.Kill() }() // It has ended, unless the share is silent.
	done := make(chan error, 1)
	go func() {
		_ = cmd.Wait() // A failure is an answer too, and the scan will meet it again.
		done <- nil
	}()
	return g.wait(done, time.After(probeLimit), func() string { return path })
}

// Await returns when the filesystem that holds path answers. It calls stalled, if
// that is not nil, when this takes long, and gives up with an error in the end.
func Await(ctx context.Context, path string, stalled func(path string)) error {
	path, err := filepath.Abs(path)
	if err != nil || !mayStall(readMountTable().kindAbove(path)) {
		return nil // OpenSource reports a bad path.
	}
	if err = (&stallGuard{ctx: ctx, report: stalled}).probe(path); errors.Is(err, errStalled) {
		err = fmt.Errorf("the source %s cannot be read: %w; check the server, or mount it again", path, err)
	}
	return err
}
