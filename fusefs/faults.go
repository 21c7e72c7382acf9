package fusefs

import (
	"errors"
	"fmt"
	"path"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/versions"
)

// status turns an error about a node into the kernel's answer, and reports it.
func (f *filesystem) status(n node, err error) fuse.Status {
	switch {
	case err == nil:
		return fuse.OK
	case errors.Is(err, errInterrupted):
		return fuse.EINTR
	case errors.Is(err, versions.ErrNoPoint):
		return fuse.Status(unix.ESTALE) // The kernel then looks the path up afresh.
	case f.ctx.Err() == nil:
		f.report(n, err)
	}
	return fuse.EIO
}

// faultLog remembers which nodes have been reported, since programs retry.
type faultLog struct {
	mu       sync.Mutex
	reported map[node]bool
}

// maxFaults bounds the memory and the warnings when a whole pack or drive is lost.
const maxFaults = 1000

func (f *filesystem) report(n node, err error) {
	f.faults.mu.Lock()
	defer f.faults.mu.Unlock()
	if f.faults.reported[n] || len(f.faults.reported) == maxFaults {
		return
	}
	if f.faults.reported == nil {
		f.faults.reported = map[node]bool{}
	}
	f.faults.reported[n] = true
	if errors.Is(err, versions.ErrDamaged) {
		err = fmt.Errorf("%w; `yesterfs verify` lists all that is affected", err)
	}
	f.opts.Warn(fmt.Errorf("cannot read %s: %w", f.path(n), err))
	if len(f.faults.reported) == maxFaults {
		f.opts.Warn(fmt.Errorf("%d files could not be read; further ones are not listed", maxFaults))
	}
}

// path returns a node's path from the mount point, for a message.
func (f *filesystem) path(n node) string {
	point, inside := f.point(n.point()), f.paths.path(n.pathID())
	switch n.kind() {
	case kindDay:
		return path.Join(point.Day(), inside)
	case kindPoint:
		return path.Join("points", point.Name, inside)
	case kindHistory:
		return path.Join("history", inside)
	case kindVersion:
		return fmt.Sprintf("%s as of %s", path.Join("history", path.Dir(inside)), point.Name)
	}
	return "the list of points"
}
