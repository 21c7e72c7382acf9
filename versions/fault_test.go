package versions

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/storage/simfs"
)

// trial is a command that is about to run on a store.
type trial struct {
	full bool // the disk is, so that too is a true cause of failure
	// run may be called again after it has failed, as a user would.
	run   func(*rig) error
	after []modelPoint // the points once it has succeeded
	lost  fileSet      // what cannot be read before it
	long  bool         // it makes so many calls that a quick run takes fewer of them
	// done tells whether it has taken effect, where the points' names do not.
	done func(*rig) bool
	// check, if set, is what else must hold once it has succeeded.
	check func(*rig)
}

// trials prepare a store on a simulated disk for each command that writes.
var trials = map[string]func(*rig) trial{
	"first backup": func(r *rig) trial {
		if r.encrypt {
			r.create()
		}
		return backupTrial(r)
	},
	"backup": func(r *rig) trial {
		r.create()
		r.grow(3)
		return backupTrial(r)
	},
	"prune":            func(r *rig) trial { return pruneTrial(r, 1, 2) },
	"prune the newest": func(r *rig) trial { return pruneTrial(r, 0, 4) },
	"prune on a full disk": func(r *rig) trial {
		tr := pruneTrial(r, 0, 2)
		// A small store's spare cannot hold a large pack. Then prune may ask for room,
		// but only once the points are gone, and it must finish when it gets some.
		const spare = 48 << 10
		mayAsk, prune := false, tr.run
		r.with(func(s *Store) {
			packs, err := s.repo.ListPacks(r.ctx)
			r.must(err)
			for _, p := range packs {
				mayAsk = mayAsk || p.Size > spare
			}
		})
		tr.run = func(f *rig) error {
			err := prune(f)
			if mayAsk && err != nil && strings.HasPrefix(err.Error(), "the points are removed") {
				f.points = slices.Clone(tr.after)
				f.disk.SetQuota(f.disk.Used() + 12<<20)
				err = prune(f)
			}
			return err
		}
		r.disk.SetQuota(r.disk.Used())
		tr.full = true
		return tr
	},
	"repair":                 repairTrial,
	"purge":                  purgeTrial,
	"copy":                   func(r *rig) trial { return copyTrial(r, false) },
	"copy as forward deltas": func(r *rig) trial { return copyTrial(r, true) },
	"purge on a full disk": func(r *rig) trial {
		tr := purgeTrial(r)
		// Purge may ask for room, but must have lost nothing, and must finish when it gets some.
		purge := tr.run
		tr.run, tr.full = func(f *rig) error {
			err := purge(f)
			if errors.Is(err, syscall.ENOSPC) {
				f.disk.SetQuota(f.disk.Used() + 12<<20)
				err = purge(f)
			}
			return err
		}, true
		r.disk.SetQuota(r.disk.Used())
		return tr
	},
}

func backupTrial(r *rig) trial {
	tree, next := r.source.Snapshot(), *r
	return trial{
		after: append(slices.Clone(r.points), next.nextPoint(tree, time.Hour)),
		run: func(r *rig) error {
			_, err := r.tryBackup(r.nextPoint(tree, time.Hour))
			return err
		},
	}
}

func pruneTrial(r *rig, a, b int) trial {
	r.create()
	r.grow(5)
	gone := func(p modelPoint) bool { return p.name == r.points[a].name || p.name == r.points[b].name }
	return trial{
		after: slices.DeleteFunc(slices.Clone(r.points), gone),
		run: func(f *rig) error {
			if !slices.ContainsFunc(f.points, gone) {
				return f.tryPrune()
			}
			return f.tryPrune(r.points[a].name, r.points[b].name)
		},
	}
}

// repairTrial damages the config, the log, and data that the source can heal.
func repairTrial(r *rig) trial {
	r.opts.NoParity = true
	r.create()
	r.grow(2)
	r.backup()
	r.must(r.disk.FlipBit(path.Join(r.location, r.newestFrame()), 8*40))
	r.must(r.disk.Remove(path.Join(r.location, "config")))
	log := slices.DeleteFunc(r.disk.Files(), func(name string) bool { return !strings.Contains(name, "/log/") })
	r.must(r.disk.Truncate(log[len(log)-2], 70))
	tr := trial{after: r.points, lost: r.readAll(), run: func(r *rig) error {
		_, err := r.tryRepair(r.source.Dir)
		return err
	}}
	if len(tr.lost) == 0 {
		r.t.Fatal("the damage has missed the data")
	}
	return tr
}

// eachCall gives check a copy of the store for each storage call of each command,
// until check reports that the command has ended before its nth call. A quick run
// takes every so many calls.
func eachCall(t *testing.T, check func(r *rig, tr trial, n int) (failed bool)) {
	stride := soakSize(t, "YESTERFS_CALL_STRIDE", 11)
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		for name, prepare := range trials {
			t.Run(name, func(t *testing.T) {
				eachSeed(t, soakSize(t, "YESTERFS_CALL_STORES", 1), func(t *testing.T, seed uint64) {
					t.Parallel()
					r := newRig(t, seed, model.Shape{Large: 1 - int(seed%2)})
					r.disk, r.location, r.encrypt, r.opts.chainCap = simfs.New(), "/drive/store", encrypt, 3
					tr, stride := prepare(r), stride
					if tr.long && stride > 1 {
						stride = 4*stride - 1
					}
					// The bound ends the loop where -run or -failfast skips the subtests.
					for n, more := 1+(len(name)+int(seed))%stride, true; more && !t.Failed() && n < 10_000; n += stride {
						t.Run(fmt.Sprint("call ", n), func(t *testing.T) { more = check(r.fork(t), tr, n) })
					}
				})
			})
		}
	})
}

// checkInterrupted expects the points from before a command or those from after
// it, whole, in a store that needs no manual step.
func (r *rig) checkInterrupted(tr trial) {
	r.t.Helper()
	var names []string
	err := r.try(func(s *Store) error { names = r.pointNames(s); return nil })
	if errors.Is(err, ErrNoStore) && len(r.points) == 0 {
		return
	}
	r.must(err)
	if after := (&rig{points: tr.after}); slices.Equal(names, after.modelNames()) && (tr.done == nil || tr.done(r)) {
		r.points = slices.Clone(tr.after)
	}
	if tr.lost == nil {
		// Verify writes, so it gets a copy: the next run must cope without it.
		r.fork(r.t).checkSound()
	} else {
		r.checkNoWorse(tr.lost, "the interrupted command")
	}
}

func (r *rig) checkFinished(tr trial) {
	r.t.Helper()
	if r.checkSound(); tr.check != nil {
		tr.check(r)
	}
}

func TestEachStorageCallFailsInTurn(t *testing.T) {
	eachCall(t, func(base *rig, tr trial, n int) (failed bool) {
		// A bad sector is taken for damage, a full disk makes prune change its plan, and a timeout is neither.
		for _, cause := range []error{syscall.EIO, syscall.ENOSPC, syscall.ETIMEDOUT} {
			r := base.fork(base.t)
			r.t.Log("with", cause)
			r.disk.FailOnce(n, cause)
			err := tr.run(r)
			failed = failed || r.disk.Faults() > 0
			r.disk.Heal()
			explained := (errors.Is(err, cause) || tr.full && errors.Is(err, syscall.ENOSPC)) && strings.Contains(err.Error(), "/drive") || errors.Is(cause, syscall.EIO) && errors.Is(err, ErrDamaged)
			if err != nil && !explained {
				r.t.Errorf("the error does not name its cause and its place: %v", err)
			}
			r.checkInterrupted(tr)
			r.must(tr.run(r))
			r.checkFinished(tr)
		}
		return failed
	})
}

func TestAnUnreadableConfigIsNoForeignFile(t *testing.T) {
	t.Parallel()
	base := newRig(t, 1, model.Shape{})
	base.disk, base.location = simfs.New(), "/drive/store"
	base.create()
	for _, name := range base.disk.Files() { // as a store is while it is being made
		if path.Base(name) != "config" {
			base.must(base.disk.Remove(name))
		}
	}
	for n, more := 1, true; more; n++ {
		r := base.fork(t)
		r.disk.FailOnce(n, syscall.ETIMEDOUT)
		if err := r.try(func(*Store) error { return nil }); err != nil && !errors.Is(err, syscall.ETIMEDOUT) {
			t.Errorf("a failure of call %d gives: %v", n, err)
		}
		more = r.disk.Faults() > 0
	}
}
