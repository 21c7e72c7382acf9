package fusefs

import (
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"
)

const (
	// A mount that has had no request for defaultIdleAfter goes to sleep: it stops asking
	// the store for news, and gives its memory back. The next request wakes it.
	defaultIdleAfter = 75 * time.Second
	// wakeWait is how long that request waits for the news, as from a drive that has to spin up.
	wakeWait = 30 * time.Second
)

// idleState is shared by the request handlers and by watch.
type idleState struct {
	lastUse atomic.Int64                  // as time since the mount started
	asleep  atomic.Pointer[chan struct{}] // closed once the mount has woken and caught up
	wake    chan struct{}
}

// used notes a request about a node. If the mount is asleep and the answer could
// depend on which points there are, it waits until the mount has caught up.
func (f *filesystem) used(n node, interrupt <-chan struct{}) {
	f.idle.lastUse.Store(int64(time.Since(f.started)))
	caughtUp := f.idle.asleep.Load()
	if caughtUp == nil {
		return
	}
	select {
	case f.idle.wake <- struct{}{}:
	default:
	}
	if n.inPoint() || n.kind() == kindVersion {
		return
	}
	select {
	case <-*caughtUp:
	case <-interrupt:
	case <-f.ctx.Done():
	case <-time.After(wakeWait):
	}
}

// sleepIfIdle returns at once if the mount has been used lately, and otherwise at its next use.
func (f *filesystem) sleepIfIdle() (slept bool) {
	lastUse := f.idle.lastUse.Load()
	if time.Since(f.started)-time.Duration(lastUse) < f.opts.idleAfter {
		return false
	}
	// Whatever a new point would change must need a request from now on. The names
	// have expired by themselves, but the kernel keeps listings until it is told.
	for _, dir := range []node{topNode, pointsNode, checkpointsNode} {
		f.kernel.InodeNotify(uint64(dir), 0, 0)
	}
	for dir := range f.history.take() {
		f.kernel.InodeNotify(uint64(dir), 0, 0)
	}
	f.files.clear()
	f.store.Idle()
	runtime.GC() // What a sync.Pool holds outlives one collection.
	debug.FreeOSMemory()

	f.idle.asleep.Store(new(make(chan struct{})))
	for f.idle.lastUse.Load() == lastUse && f.ctx.Err() == nil {
		select {
		case <-f.idle.wake:
		case <-f.ctx.Done():
		}
	}
	return true
}

// caughtUp lets the requests go on that have woken the mount.
func (f *filesystem) caughtUp() {
	if waiting := f.idle.asleep.Swap(nil); waiting != nil {
		close(*waiting)
	}
}
