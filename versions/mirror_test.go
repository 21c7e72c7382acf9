package versions

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
)

// mirrorTo copies the store's files that arrives accepts to a mirror. Like rsync -a, it deletes nothing.
func (r *rig) mirrorTo(mirror *rig, arrives func(name string) bool) {
	r.t.Helper()
	for _, name := range r.storeFiles() {
		if target := filepath.Join(mirror.location, name); arrives(name) {
			data, err := os.ReadFile(filepath.Join(r.location, name))
			r.must(err)
			r.must(os.MkdirAll(filepath.Dir(target), 0o700))
			r.must(os.WriteFile(target, data, 0o600))
		}
	}
	mirror.points = slices.Clone(r.points)
}

func everyFile(string) bool { return true }

func beforePacks(name string) bool { return name < pack.Dir }

func TestRepairRecoversWhatAMirrorHeldBeforeItsCopyingWasCutOff(t *testing.T) {
	t.Parallel()
	eachSeed(t, soakSize(t, "YESTERFS_MIRRORS", 12), func(t *testing.T, seed uint64) {
		t.Parallel()
		rng := rand.New(rand.NewPCG(seed, 5))
		r := newRig(t, seed, model.Shape{Tangled: true, Large: int(seed % 2)})
		r.encrypt, r.opts.chainCap = seed%4 == 0, 2+rng.IntN(3)
		r.create()
		r.source.Put("photo", string(noise(1, 300_000))) // keeps the first pack in use
		for range 1 + rng.IntN(3) {
			r.backup()
			r.source.Change(3)
		}
		mirror := r.fork(t)
		held := mirror.modelNames()
		for range 1 + rng.IntN(3) {
			r.source.Churn()
			r.backup()
		}
		if rng.IntN(2) == 0 {
			r.must(r.tryPrune(r.points[rng.IntN(len(r.points))].name))
		}
		r.mirrorTo(mirror, func(name string) bool { return beforePacks(name) || seed%3 == 0 && rng.IntN(2) == 0 })
		for f := range mirror.repairAndCheck("", mirror.readAll()) {
			if slices.Contains(held, f.point) {
				t.Errorf("%q stays lost, although the mirror held that point whole", f)
			}
		}
	})
}

func TestCheckingAMirrorDoesNotForkIt(t *testing.T) {
	checks := map[string]func(*rig){
		"verify": func(m *rig) { m.verify() },
		"quick":  func(m *rig) { m.verifyWith(VerifyOptions{Quick: true}) },
		"sample": func(m *rig) { m.verifyWith(VerifyOptions{Sample: 30, Mend: true}) },
		"repair": func(m *rig) { m.repairAndCheck("", nil) },
	}
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		r := newRig(t, 1, model.Shape{})
		r.encrypt = encrypt
		r.create()
		r.grow(1)
		mirror := r.fork(t)
		for name, check := range checks {
			for state, arrives := range map[string]func(string) bool{"whole": everyFile, "cut off": beforePacks, "mendable": everyFile} {
				if name == "repair" && state == "cut off" {
					continue // it must write to heal
				}
				r.grow(1)
				if r.mirrorTo(mirror, arrives); state == "mendable" {
					mirror.garble(mirror.newestFrame(), 0)
				}
				if check(mirror); mirror.status().LastVerify.IsZero() {
					t.Errorf("%s of a %s mirror is not recorded", name, state)
				}
				if got, want := mirror.status().LogEntry, r.status().LogEntry; got != want {
					t.Fatalf("%s has taken a %s mirror from log entry %d to %d", name, state, want, got)
				}
			}
		}
		r.grow(1)
		r.mirrorTo(mirror, everyFile)
		mirror.checkSound()
	})
}

func TestVerifyStartsNoLogInAMirrorThatHasOnlyItsConfig(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.backup()
	mirror := newRig(t, 1, model.Shape{})
	r.mirrorTo(mirror, func(name string) bool { return strings.HasPrefix(name, "config") })
	if mirror.verify(); len(mirror.namesIn(journal.Dir)) > 0 {
		t.Errorf("the mirror's log holds %v", mirror.namesIn(journal.Dir))
	}
}

// Verify leaves a missing pack out of the log, since it may only be late.
func TestAPackThatStaysMissingIsStoredAgainByTheNextBackup(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		for _, host := range []string{"", "centre"} {
			r := newRig(t, 1, model.Shape{})
			if r.encrypt = encrypt; host != "" {
				r.moveBehind(host)
			}
			r.create()
			r.backup()
			r.must(r.files().Delete(r.ctx, r.newestFrame()))
			if result := r.verify(); len(result.Losses) == 0 || r.status().DamagedChunks == 0 {
				t.Fatalf("the loss is not reported: %q", result.Problems)
			}
			r.backup()
			if r.checkWhole(); r.status().DamagedChunks > 0 {
				t.Error("status still reports damage")
			}
		}
	})
}
