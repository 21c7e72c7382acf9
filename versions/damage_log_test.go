package versions

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// logFiles returns the first copy of each entry, oldest first.
func (r *rig) logFiles() []string {
	return slices.DeleteFunc(r.storeFiles(), func(name string) bool {
		return !strings.HasPrefix(name, "log/") || strings.HasSuffix(name, ".copy")
	})
}

// eachLostEntry harms both copies of one entry in every way, in stores whose newest
// entry holds a point, reverse deltas or a repacking. The index has seen that entry.
func eachLostEntry(t *testing.T, back int, check func(r *rig, live model.Tree)) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		eachSeed(t, max(5, soakSize(t, "YESTERFS_FLIPS", 0)/200), func(t *testing.T, seed uint64) {
			base := newRig(t, seed, model.Shape{})
			base.encrypt = encrypt
			base.create()
			base.grow(2)
			base.backup()
			if base.source.Change(int(seed % 3 * 2)); seed%3 == 2 {
				base.source.EditAll()
			}
			base.backup()
			base.source.Change(3)
			live := base.source.Snapshot()
			for how := range harms {
				t.Run(fmt.Sprint("harm ", how), func(t *testing.T) {
					r, rng := base.fork(t), rand.New(rand.NewPCG(seed, 5))
					r.checkWhole()
					log := r.logFiles()
					r.harm(log[len(log)-1-back], how, rng)
					r.harm(log[len(log)-1-back]+".copy", how, rng)
					check(r, live)
				})
			}
		})
	})
}

// writeOrBeRefused tries a backup and a prune, which may work, or point to repair.
func (r *rig) writeOrBeRefused(live model.Tree) {
	_, backup := r.tryBackup(r.nextPoint(live, time.Hour))
	for _, err := range []error{backup, r.tryPrune()} {
		if err != nil && !strings.Contains(err.Error(), "yesterfs repair") {
			r.t.Fatalf("the error does not point to repair: %v", err)
		}
	}
}

func checkIndexSavesTheLog(r *rig, live model.Tree) {
	if err := r.try(func(*Store) error { return nil }); !errors.Is(err, repo.ErrRolledBack) {
		r.checkWhole()
		if result := r.verify(); len(result.Problems) == 0 || len(result.Losses) > 0 {
			r.t.Fatalf("verify finds %q and %v", result.Problems, result.Losses)
		}
	}
	r.writeOrBeRefused(live)
	result, err := r.tryRepair("")
	if r.must(err); result.LostLog {
		r.t.Errorf("repair gives entries up: %q", result.Done)
	}
	r.checkRebuiltIndex()
	r.checkSound()
}

func TestDamageToBothCopiesOfTheNewestEntryIsMendedFromTheIndex(t *testing.T) {
	eachLostEntry(t, 0, checkIndexSavesTheLog)
}

func TestDamageToBothCopiesOfAnOlderEntryIsMendedFromTheIndex(t *testing.T) {
	eachLostEntry(t, 2, checkIndexSavesTheLog)
}

func TestDamageToTheNewestEntryAndTheIndexCostsOnlyThatEntry(t *testing.T) {
	eachLostEntry(t, 0, func(r *rig, live model.Tree) {
		r.loseIndex()
		r.with(func(s *Store) {
			if len(r.pointNames(s)) < len(r.points) {
				r.points = r.points[:len(r.points)-1]
			}
		})
		// The packs that the entry replaced are gone, and those that it added are unknown.
		r.checkLosses(r.verify().Losses, r.readAll())
		r.writeOrBeRefused(live)
		r.repairAndCheck("", nil)
		r.checkRebuiltIndex()
		r.checkSound()
	})
}

func TestDamageToAnOlderEntryAndTheIndexKeepsThePointsBeforeIt(t *testing.T) {
	eachLostEntry(t, 2, func(r *rig, live model.Tree) {
		r.loseIndex()
		r.with(func(s *Store) { r.points = r.points[:max(1, len(r.pointNames(s)))] })
		r.writeOrBeRefused(live)
		result, err := r.tryRepair("")
		if r.must(err); !result.LostLog {
			r.t.Errorf("repair does not say that entries are lost: %q", result.Done)
		}
		r.checkSound()
		r.backupOnDamage(live, fileSet{}, true)
		r.checkRebuiltIndex()
		r.checkSound()
	})
}

func TestDamageToTheWholeLogIsMendedFromTheIndex(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		r := newRig(t, 1, model.Shape{})
		r.encrypt = encrypt
		r.create()
		r.grow(4)
		r.must(r.tryPrune(r.points[1].name))
		r.must(os.RemoveAll(filepath.Join(r.location, "log")))
		if _, err := r.tryBackup(r.nextPoint(r.source.Snapshot(), time.Hour)); err == nil {
			t.Fatal("a backup goes ahead without the log")
		}
		r.repairAndCheck("", nil)
		r.checkRebuiltIndex()
		r.checkSound()
	})
}

func TestDamageToBothConfigsIsMendedAsTheManualSays(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		r := newRig(t, 1, model.Shape{})
		r.encrypt = encrypt
		r.create()
		r.grow(2)
		donor := r.fork(t)
		if !encrypt {
			donor.location = memoryDir(t)
			donor.create()
		}
		for _, name := range repo.ConfigPaths {
			r.must(os.Remove(filepath.Join(r.location, name)))
		}
		_, err := r.tryBackup(r.nextPoint(r.source.Snapshot(), time.Hour))
		if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "A lost config") {
			t.Fatalf("a backup gives %v", err)
		}
		r.must(os.Rename(filepath.Join(donor.location, "config"), filepath.Join(r.location, "config")))
		r.repairAndCheck("", nil)
		r.checkSound()
	})
}
