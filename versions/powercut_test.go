package versions

import (
	"syscall"
	"testing"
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
