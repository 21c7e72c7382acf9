package versions

import (
	"syscall"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/storage/simfs"
)

// runUntil stops a command dead at its nth storage call, and reports whether it got that far.
func (r *rig) runUntil(tr trial, n int) (stopped bool) {
	r.disk.FailFrom(n, syscall.ENODEV)
	err := tr.run(r)
	if stopped = r.disk.Faults() > 0; !stopped {
		r.must(err)
	}
	return stopped
}

func TestPowerCutAtEachCall(t *testing.T) {
	eachCall(t, func(base *rig, tr trial, n int) bool {
		stopped := base.runUntil(tr, n)
		for _, fate := range []uint64{0, uint64(n)} {
			r := base.fork(base.t)
			r.disk = base.disk.PowerCut(fate)
			if !stopped {
				if r.checkWhole(); tr.check != nil {
					tr.check(r)
				}
			}
			r.checkInterrupted(tr)
			r.must(tr.run(r))
			r.checkFinished(tr)
		}
		return stopped
	})
}

// A killed run leaves files that are not synced yet. The next one must not rely on them as they are.
func TestPowerCutAfterTheRunThatFollowsAKill(t *testing.T) {
	eachCall(t, func(r *rig, tr trial, n int) bool {
		stopped := r.runUntil(tr, n)
		r.disk = r.disk.Clone()
		r.checkInterrupted(tr)
		r.must(tr.run(r))
		r.disk = r.disk.PowerCut(0)
		r.checkFinished(tr)
		return stopped
	})
}

// Only a kill at one call leaves a point that is visible and not durable, so a quick run tries all.
func TestACopyWithNothingToSendSyncsWhatAKilledOneLeft(t *testing.T) {
	t.Parallel()
	base := newRig(t, 1, model.Shape{})
	base.disk, base.location, base.opts.chainCap = simfs.New(), "/drive/store", 3
	tr := copyTrial(base, false)
	for n, stopped := 1, true; stopped && !t.Failed(); n++ {
		r := base.fork(t)
		stopped = r.runUntil(tr, n)
		r.disk = r.disk.Clone()
		r.must(tr.run(r))
		r.disk, r.points = r.disk.PowerCut(0), tr.after
		r.checkWhole()
	}
}
