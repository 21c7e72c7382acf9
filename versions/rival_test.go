package versions

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/model"
)

// lockless is a kind of store whose writers have no lock that dies with them.
type lockless interface {
	// place returns the location of a copy of the store in a folder.
	place(t *testing.T, folder string) string
	// interrupt calls pause before the nth request from now, which then goes on unless kill is set.
	// The returned function ends all that, and reports whether the request was reached.
	interrupt(n int, kill bool, pause func()) (end func() bool)
	// rivalLocation returns where another writer finds the store, once it has waited for the first as long as it will.
	rivalLocation(n int) string
}

// countdown runs a function before the nth of some requests.
type countdown struct {
	left   atomic.Int64
	pause  func()
	paused chan struct{}
}

func newCountdown(n int, pause func()) *countdown {
	c := &countdown{pause: pause, paused: make(chan struct{})}
	c.left.Store(int64(n))
	return c
}

// next counts a request, and reports whether it is the nth or a later one.
func (c *countdown) next() bool {
	left := c.left.Add(-1)
	if left == 0 {
		c.pause()
		close(c.paused)
	}
	return left <= 0
}

// end reports whether the nth request has come, and waits for the function if so.
func (c *countdown) end() bool {
	reached := c.left.Swap(-1) <= 0
	if reached {
		<-c.paused
	}
	return reached
}

// eachInterruption stops a backup and a prune at each of their requests, or at every
// so many in a quick run. The writer is either killed there, or suspended while a rival
// backs up and prunes. No point that was not meant to go may be lost, and the next
// run must need no manual step.
func eachInterruption(t *testing.T, stride int, newPlace func() lockless) {
	stride = soakSize(t, "YESTERFS_CALL_STRIDE", stride)
	for i, command := range []string{"backup", "prune"} {
		base := newRig(t, uint64(soakSize(t, "YESTERFS_SEED", 1)+i), model.Shape{})
		base.encrypt, base.opts.chainCap = i == 0, 3
		base.create()
		base.grow(4)
		for _, kill := range []bool{false, true} {
			for n, more := 1+i, true; more && !t.Failed() && n < 10_000; n += stride {
				t.Run(fmt.Sprintf("%s, killed %t, request %d", command, kill, n), func(t *testing.T) {
					r, place := base.fork(t), newPlace()
					r.location = place.place(t, r.location)
					more = r.interrupted(place, command, n, kill)
				})
			}
		}
	}
}

func (r *rig) interrupted(place lockless, command string, n int, kill bool) (reached bool) {
	tree, old := r.source.Snapshot(), slices.Clone(r.points)
	added := r.nextPoint(tree, time.Hour)
	rival := *r
	rival.opts.CacheDir, rival.points = memoryDir(r.t), slices.Clone(old)
	var rivalErr error
	end := place.interrupt(n, kill, func() {
		if rival.location = place.rivalLocation(n); !kill {
			_, rivalErr = rival.tryBackup(rival.nextPoint(tree, 0))
			rivalErr = errors.Join(rivalErr, rival.tryPrune(old[2].name))
		}
	})
	var err error
	if command == "backup" {
		_, err = r.tryBackup(added)
	} else {
		err = r.tryPrune(old[1].name)
	}
	if reached = end(); !reached {
		r.must(err)
	} else if r.t.Log("the writer gives:", err); errors.Is(err, ErrDamaged) && !errors.Is(err, ErrLocked) {
		r.t.Errorf("the writer speaks of damage: %v", err)
	}
	r.must(rivalErr)

	// The points that either writer acknowledged must be there; one that it did not may be.
	var names []string
	place.rivalLocation(n)
	r.with(func(s *Store) { names = r.pointNames(s) })
	acknowledged := max(len(r.points)-len(old), 0)
	if reached && !kill {
		acknowledged++
		r.forget(old[2].name)
	}
	if command == "prune" && !slices.Contains(names, old[1].name) {
		r.forget(old[1].name)
	}
	r.forget(added.name)
	fresh := names[min(len(r.points), len(names)):]
	if len(fresh) < acknowledged {
		r.t.Fatalf("an acknowledged point is missing from %q", names)
	}
	for _, name := range fresh {
		r.points = append(r.points, modelPoint{name, added.at, tree})
	}
	r.checkWhole()
	r.backup()
	r.must(r.tryPrune(old[0].name))
	r.checkSound()
	return reached
}
