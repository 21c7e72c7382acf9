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

// checkPrunedSize makes points, prunes those that are not to be kept, and compares
// the store with one that only ever saw the kept ones.
func checkPrunedSize(t *testing.T, seed uint64, keep []bool) (before, after int64) {
	// A file that was deleted and came back is two files here, but one to a store that never saw the gap.
	r := newRig(t, seed, model.Shape{Large: 4, Tangled: seed%2 == 0, Final: true})
	fresh := *r
	fresh.location = memoryDir(t)
	var names []string
	for _, kept := range keep {
		r.backup()
		if p := r.points[len(r.points)-1]; kept {
			_, err := fresh.tryBackup(p)
			r.must(err)
		} else {
			names = append(names, p.name)
		}
		r.source.Change(3)
		if seed%4 == 0 {
			r.source.EditAll()
		} else {
			r.source.Churn()
		}
	}
	before = r.storedBytes()
	r.must(r.tryPrune(names...))
	after, least := r.storedBytes(), fresh.storedBytes()
	if after > least+least/10 {
		t.Errorf("keeping %v took the store from %d bytes to %d; the kept points alone take %d", keep, before, after, least)
	}
	r.checkSound()
	return before, after
}

func TestPrunedStoreIsWithinATenthOfOneBuiltFromTheKeptPoints(t *testing.T) {
	t.Parallel()
	eachSeed(t, max(4, soakSize(t, "YESTERFS_HISTORIES", 0)/200), func(t *testing.T, seed uint64) {
		t.Parallel()
		rng, keep := rand.New(rand.NewPCG(seed, 6)), make([]bool, 8)
		for _, i := range rng.Perm(len(keep))[:1+rng.IntN(4)] {
			keep[i] = true
		}
		checkPrunedSize(t, seed, keep)
	})
}

func TestKeepingOnlyTheFirstAndLastOfSixPointsFreesTheRest(t *testing.T) {
	t.Parallel()
	if before, after := checkPrunedSize(t, 1, []bool{true, false, false, false, false, true}); after >= before {
		t.Errorf("the store went from %d bytes to %d", before, after)
	}
}

func TestPruneKeepsTheLastGoodPointsWhenBackupsHaveStopped(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.grow(6) // a day apart, and years ago
	r.points = r.points[3:]
	r.with(func(s *Store) {
		for _, policy := range []Policy{{Daily: 3}, {Daily: 3}, {Within: 48 * time.Hour}} {
			_, err := s.Prune(r.ctx, PruneOptions{Policy: policy})
			r.must(err)
		}
		if _, err := s.Prune(r.ctx, PruneOptions{}); !errors.Is(err, ErrBadArgument) {
			t.Errorf("a policy of all zeros gives %v", err)
		}
	})
	r.checkSound()
}

func TestACheckpointOfNoPointIsRefusedAndDeletesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	point := r.backup().Point
	r.with(func(s *Store) {
		r.must(s.SetCheckpoint(r.ctx, "kept", point.Number))
		if err := s.SetCheckpoint(r.ctx, "kept", 0); !errors.Is(err, ErrNoPoint) {
			t.Errorf("naming point 0 gives %v", err)
		}
		if all, err := s.Checkpoints(r.ctx); err != nil || len(all) != 1 {
			t.Errorf("the checkpoints are %v, %v", all, err)
		}
	})
}

func TestRetentionCountsTheDayThatTheFolderShows(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	summer, winter := time.FixedZone("", 2*3600), time.FixedZone("", 3600)
	for _, at := range []time.Time{
		time.Date(2009, 10, 24, 23, 50, 0, 0, summer),
		time.Date(2009, 10, 25, 0, 10, 0, 0, summer),  // still the 24th in UTC and in winter time
		time.Date(2009, 10, 25, 23, 50, 0, 0, winter), // already the 26th in summer time
		time.Date(2009, 10, 26, 0, 10, 0, 0, winter),  // still the 25th in UTC
	} {
		r.clock = at
		r.backupAfter(0)
	}
	r.forget("2009-10-25_001000")
	r.with(func(s *Store) {
		result, err := s.Prune(r.ctx, PruneOptions{Policy: Policy{Daily: 3}})
		r.must(err)
		for _, v := range result.Verdicts {
			if !strings.HasPrefix(v.Point.Name, v.Point.Day()) {
				t.Errorf("%s counts for %s", v.Point.Name, v.Point.Day())
			}
		}
	})
	r.checkSound()
}

func TestSecondWriterIsToldWhoHoldsTheStore(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.grow(2)
	next := r.nextPoint(r.source.Snapshot(), time.Hour)
	r.must(r.try(func(s *Store) error {
		return s.shared.Write(r.ctx, "prune", func(*repo.Writer) error {
			_, backup := r.tryBackup(next)
			_, repair := r.tryRepair("")
			for _, err := range []error{backup, repair, r.tryPrune()} {
				if want := fmt.Sprintf("yesterfs prune (process %d on ", os.Getpid()); err == nil || !strings.Contains(err.Error(), want) {
					t.Errorf("a second writer gets %v, want %q", err, want)
				}
			}
			r.checkSound() // readers need no lock
			return nil
		})
	}))
	r.backup()
	r.checkSound()
}

// The log is consolidated at a hundred entries, whether or not anyone prunes.
func TestLongRunOfBackupsKeepsTheLogShort(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	for range 60 {
		r.source.EditAll()
		r.backup()
	}
	first, err := filepath.Glob(filepath.Join(r.location, "log", "0000000001-*"))
	if r.must(err); len(first) > 0 || len(r.logFiles()) > 100 || !slices.ContainsFunc(r.logFiles(), func(name string) bool { return strings.HasSuffix(name, "-full") }) {
		t.Errorf("the log holds %v", r.logFiles())
	}
	r.checkSound()
	r.checkRebuiltIndex()
}
