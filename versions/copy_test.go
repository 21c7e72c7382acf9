package versions

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

func eachDestination(t *testing.T, run func(t *testing.T, kind destination)) {
	t.Parallel()
	for name, kind := range destinations {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, kind)
		})
	}
}

func TestRandomCopiesEqualTheModel(t *testing.T) {
	t.Parallel()
	kinds := slices.Sorted(maps.Keys(destinations))
	copyHistory := func(t *testing.T, seed uint64) {
		t.Parallel()
		rng, r := rand.New(rand.NewPCG(seed, 4)), newModelRig(t, seed)
		kind := kinds[rng.IntN(len(kinds))]
		t.Log("to a store that is", kind)
		r.create()
		r.backup()
		dest, lostRenames := r.newCopy(destinations[kind]), false
		send := func(policy Policy) {
			// Renames are known from the point that both stores hold.
			if n := len(dest.points); n > 0 && !slices.Contains(r.modelNames(), dest.points[n-1].name) {
				lostRenames = true
			}
			_, err := r.tryCopy(dest, CopyOptions{Policy: policy})
			r.must(err)
			dest.checkChains()
		}
		for range 8 + rng.IntN(14) {
			switch n := rng.IntN(20); {
			case n < 9:
				if r.source.Change(rng.IntN(6)); n < 4 {
					r.source.EditAll()
				}
				r.backup()
			case n < 14:
				send(Policy{})
			case n < 15:
				send(Policy{Last: 1 + rng.IntN(3)})
			case n < 16:
				r.toggleCheckpoint(rng)
			case n < 17:
				r.pruneSome(rng)
			case n < 19 && len(dest.points) > 0:
				dest.pruneSome(rng)
			default:
				dest.opts.CacheDir = memoryDir(t)
			}
		}
		r.backup()
		send(Policy{})
		if got, want := dest.points[len(dest.points)-1].name, r.points[len(r.points)-1].name; got != want {
			t.Fatalf("the copy ends with %s, want %s", got, want)
		}
		dest.checkSound()
		dest.checkCheckpoints()
		dest.checkRebuiltIndex()
		ours := r.changeLog()
		for points, got := range dest.changeLog() {
			if want, ok := ours[points]; ok && got != want && !lostRenames {
				t.Errorf("between %s the copy has the changes\n%s\nwant\n%s", points, got, want)
			}
		}

		// The way back gives an ordinary store, in which backups go on.
		back := dest.newCopy(destination{encrypt: rng.IntN(2) == 0})
		dest.copyTo(back)
		back.clock = r.clock
		unchanged, err := Backup(r.ctx, r.source.Dir, back.location, back.opts, BackupOptions{Rehash: true, AllowEmpty: true, DryRun: true})
		if r.must(err); unchanged.New+unchanged.Updated+unchanged.Deleted+unchanged.Renamed > 0 {
			t.Errorf("a backup to the store that was copied back finds changes: %+v", unchanged)
		}
		r.source.EditAll()
		back.backup()
		back.checkSound()
	}
	eachSeed(t, soakSize(t, "YESTERFS_COPIES", 24), copyHistory)
	t.Run("hard links whose numbers change order", func(t *testing.T) { copyHistory(t, 204) })
}

// countingDisk counts the bytes of packs that are read from a store, and of all that is written.
type countingDisk struct {
	storage.Backend
	read, written *atomic.Int64
}

func (d countingDisk) Properties() storage.Properties { return storage.Properties{} }

func (d countingDisk) ReadAt(ctx context.Context, name string, p []byte, off int64) error {
	d.read.Add(int64(len(p)))
	return d.Backend.ReadAt(ctx, name, p, off)
}

func (d countingDisk) Get(ctx context.Context, name string, limit int64) ([]byte, error) {
	data, err := d.Backend.Get(ctx, name, limit)
	if filepath.Dir(name) == "packs" {
		d.read.Add(int64(len(data)))
	}
	return data, err
}

func (d countingDisk) Put(ctx context.Context, name string, data []byte) error {
	if filepath.Dir(name) != "parity" {
		d.written.Add(int64(len(data)))
	}
	return d.Backend.Put(ctx, name, data)
}

// traffic opens the rig's store as if it lay on another machine, and returns the traffic of a function.
func (r *rig) traffic(use func(*Store)) (read, written int64) {
	r.t.Helper()
	disk := countingDisk{storage.NewFolder(r.location), new(atomic.Int64), new(atomic.Int64)}
	s, err := openOn(r.ctx, disk, r.location, r.opts, openStore)
	r.must(err)
	use(s)
	r.must(s.Close())
	return disk.read.Load(), disk.written.Load()
}

// scribble changes a byte in every 20,000, as a database does from day to day.
func scribble(data []byte, day int) {
	for at := day * 97 % 20_000; at < len(data); at += 20_000 {
		data[at]++
	}
}

func TestForwardDeltasSendLittleAndFetchNothing(t *testing.T) {
	t.Parallel()
	r := newHandRig(t)
	r.opts.chainCap = 8
	data := noise(1, 3<<20)
	r.put("database", data)
	r.snap()
	dest := r.newCopy(destination{encrypt: true, forward: true})
	r.copyTo(dest)
	var sent, fetched int64
	const days = 24
	for day := range days {
		scribble(data, day)
		r.put("database", data)
		r.snap()
		read, written := dest.traffic(func(to *Store) {
			r.with(func(from *Store) {
				_, err := from.CopyTo(r.ctx, to, CopyOptions{Policy: Policy{Last: 3}})
				r.must(err)
			})
		})
		if sent, fetched = sent+written, fetched+read; day < 4 && written > 64<<10 {
			t.Errorf("day %d sent %d bytes", day, written)
		}
		dest.checkChains()
	}
	// A chain lasts for at least half the cap.
	if size := int64(len(data)); sent > days/4*size || fetched > size/4 || dest.storedBytes() > 3*size {
		t.Errorf("sent %d bytes and fetched %d, and the copy holds %d", sent, fetched, dest.storedBytes())
	}
	handRig{dest}.expect(days+1, "database", data)
	handRig{dest}.expectClean(3)
}

func TestACopySendsAgainWhatAMostlyDeadPackHolds(t *testing.T) {
	t.Parallel()
	r := newHandRig(t)
	r.put("goes", noise(1, 4<<20))
	r.put("stays", noise(2, 1<<20))
	r.snap()
	dest := r.newCopy(destination{encrypt: true, forward: true})
	r.copyTo(dest)
	r.must(os.Remove(filepath.Join(r.source.Dir, "goes")))
	r.snap()
	read, _ := dest.traffic(func(to *Store) {
		r.with(func(from *Store) {
			_, err := from.CopyTo(r.ctx, to, CopyOptions{Policy: Policy{Last: 1}})
			r.must(err)
		})
	})
	if size := dest.storedBytes(); read > 0 || size > 1<<20+200<<10 {
		t.Errorf("fetched %d bytes, and the copy holds %d", read, size)
	}
	handRig{dest}.expect(2, "stays", noise(2, 1<<20))
}

func TestASmallEditOfALargeFileIsCopiedWithoutReadingTheRest(t *testing.T) {
	eachDestination(t, func(t *testing.T, kind destination) {
		r := newHandRig(t)
		data := noise(1, 24<<20)
		r.put("image", data)
		r.snap()
		dest := r.newCopy(kind)
		r.copyTo(dest)
		data = slices.Insert(data, 9<<20, []byte("an insertion")...)
		r.put("image", data)
		r.snap()
		var result CopyResult
		read, _ := r.traffic(func(from *Store) {
			dest.with(func(to *Store) {
				var err error
				result, err = from.CopyTo(r.ctx, to, CopyOptions{})
				r.must(err)
			})
		})
		if read > 20<<20 || result.BytesStored > 1<<20 {
			t.Errorf("read %d bytes and stored %d", read, result.BytesStored)
		}
		handRig{dest}.expect(2, "image", data)
		handRig{dest}.expect(1, "image", noise(1, 24<<20))
	})
}

// Two stores have a point of the same name, paths, sizes and times, but with other bytes.
func TestEqualMetadataIsNoProofThatACopyHoldsTheSameBytes(t *testing.T) {
	eachDestination(t, func(t *testing.T, kind destination) {
		r := newHandRig(t)
		twin, date := *r.rig, time.Date(2009, 7, 21, 0, 0, 0, 0, time.UTC)
		twin.location = filepath.Join(memoryDir(t), "twin")
		backUp := func(to *rig, content byte, day int) {
			r.put("file", noise(content, 400_000))
			r.must(errors.Join(os.Chtimes(filepath.Join(r.source.Dir, "file"), date, date), os.Chtimes(r.source.Dir, date, date)))
			_, err := Backup(r.ctx, r.source.Dir, to.location, to.opts, BackupOptions{At: date.AddDate(0, 0, day)})
			r.must(err)
		}
		backUp(&twin, 1, 0)
		backUp(r.rig, 2, 0)
		backUp(r.rig, 2, 1)
		dest := r.newCopy(kind)
		twin.copyTo(dest)
		r.copyTo(dest)
		handRig{dest}.expect(2, "file", noise(2, 400_000))
	})
}

func TestAnotherHistoryIsRefusedUnlessItIsOlder(t *testing.T) {
	eachDestination(t, func(t *testing.T, kind destination) {
		old, r := newRig(t, 1, model.Shape{Large: 1}), newRig(t, 2, model.Shape{Large: 1})
		old.grow(2)
		dest := old.newCopy(kind)
		old.copyTo(dest)

		r.grow(3) // the same names as those points have
		for _, appending := range []bool{false, true} {
			if _, err := r.tryCopy(dest, CopyOptions{Append: appending}); !errors.Is(err, ErrOtherHistory) {
				t.Errorf("with Append %t, points of the same names gave %v", appending, err)
			}
		}
		r.must(r.tryPrune(r.points[0].name, r.points[1].name))
		if _, err := r.tryCopy(dest, CopyOptions{}); !errors.Is(err, ErrOtherHistory) {
			t.Errorf("pruned points of the same names gave %v", err)
		}
		between := newRig(t, 3, model.Shape{})
		between.backupAfter(30 * time.Hour)
		between.backupAfter(300 * time.Hour)
		if _, err := between.tryCopy(dest, CopyOptions{Append: true}); !errors.Is(err, ErrOtherHistory) {
			t.Errorf("appending before the newest point gave %v", err)
		}
		dest.checkSound()

		_, err := r.tryCopy(dest, CopyOptions{Append: true})
		r.must(err)
		r.grow(1)
		if r.copyTo(dest); len(dest.points) != 4 {
			t.Errorf("the copy has the points %v", dest.modelNames())
		}
		dest.checkSound()
	})
}

func TestAPointThatTheCopyHasPrunedIsNotSentAgain(t *testing.T) {
	eachDestination(t, func(t *testing.T, kind destination) {
		r := newRig(t, 1, model.Shape{})
		r.grow(4)
		dest := r.newCopy(kind)
		r.copyTo(dest)
		r.must(dest.tryPrune(r.points[1].name, r.points[3].name))
		if sent := r.copyTo(dest).Sent; len(sent) > 0 {
			t.Errorf("sent %v again", sent)
		}
		r.grow(1)
		r.must(r.tryPrune(r.points[0].name))
		if r.copyTo(dest); len(dest.points) != 3 {
			t.Errorf("the copy has the points %v", dest.modelNames())
		}
		dest.checkSound()
	})
}

func TestDamageIsNeverCopied(t *testing.T) {
	eachDestination(t, func(t *testing.T, kind destination) {
		r := newHandRig(t)
		r.put("first", noise(1, 5000))
		r.snap()
		before := filesIn(t, filepath.Join(r.location, "packs"))
		r.put("lost", noise(2, 5000))
		r.snap()
		for path := range filesIn(t, filepath.Join(r.location, "packs")) {
			if before[path] == "" {
				r.must(os.Remove(path))
			}
		}
		r.must(os.Remove(filepath.Join(r.source.Dir, "lost")))
		r.put("last", noise(3, 5000))
		r.snap()
		dest := r.newCopy(kind)
		if result, err := r.tryCopy(dest, CopyOptions{}); !errors.Is(err, ErrDamaged) || len(result.Sent) != 1 {
			t.Fatalf("the copy sent %v, and gave %v", result.Sent, err)
		}
		handRig{dest}.expectClean(1)
		result, err := r.tryCopy(dest, CopyOptions{SkipDamaged: true})
		if err != nil || len(result.Sent) != 1 || len(result.Skipped) != 1 || result.Skipped[0].Path != "lost" {
			t.Fatalf("the copy gave %+v, %v", result, err)
		}
		handRig{dest}.expectClean(2)
		handRig{dest}.expect(2, "last", noise(3, 5000))
	})
}

func TestACopyStoresAfreshWhatTheDestinationHasLost(t *testing.T) {
	eachDestination(t, func(t *testing.T, kind destination) {
		r := newRig(t, 1, model.Shape{Large: 1})
		r.backup()
		dest := r.newCopy(kind)
		r.copyTo(dest)
		first := filesIn(t, filepath.Join(dest.folder(), "packs"))
		r.source.EditAll()
		r.backup()
		r.copyTo(dest)
		for path := range first {
			r.must(os.RemoveAll(path))
		}
		dest.verify()
		r.backup()
		r.copyTo(dest)
		r.must(dest.tryPrune(r.points[0].name, r.points[1].name))
		dest.checkWhole()
	})
}

func (r *rig) folder() string { return r.location[bytes.IndexByte([]byte(r.location), '/'):] }

func TestACopyInForwardDeltasTakesNoBackup(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	dest := r.newCopy(destination{forward: true})
	if _, err := dest.tryBackup(dest.nextPoint(nil, 0)); err == nil || len(dest.points) > 0 {
		t.Errorf("the backup gave %v", err)
	}
}

func TestRepairHealsFromACopy(t *testing.T) {
	eachDestination(t, func(t *testing.T, kind destination) {
		r := newRig(t, 2, model.Shape{Large: 2})
		r.grow(4)
		dest := r.newCopy(kind)
		r.copyTo(dest)
		// Each heals the other, from nothing.
		for _, pair := range [][2]*rig{{r, dest}, {dest, r}} {
			damaged, whole := pair[0], pair[1]
			r.must(os.RemoveAll(filepath.Join(damaged.folder(), "packs")))
			whole.with(func(s *Store) {
				result, err := Repair(r.ctx, damaged.location, damaged.opts, RepairOptions{From: s})
				if err != nil || len(result.Losses) > 0 {
					t.Fatalf("repair gave %+v, %v", result, err)
				}
			})
			damaged.checkSound()
		}
	})
}

func TestRepairFetchesOnlyWhatIsLost(t *testing.T) {
	t.Parallel()
	r := newHandRig(t)
	r.put("other", noise(1, 6<<20))
	r.snap()
	data := noise(2, 1<<20)
	var versions [][]byte
	var before map[string]string
	for day := range 6 {
		scribble(data, day)
		r.put("database", data)
		before, versions = filesIn(t, filepath.Join(r.location, "packs")), append(versions, bytes.Clone(data))
		r.snap()
	}
	dest := r.newCopy(destination{encrypt: true})
	r.copyTo(dest)
	for path, content := range filesIn(t, filepath.Join(r.location, "packs")) {
		if before[path] == "" && len(content) > len(data) { // the newest version, on which all others depend
			r.must(os.Remove(path))
		}
	}
	if result := r.verify(); len(result.Losses) == 0 {
		t.Fatal("the damage has missed the data")
	}
	read, _ := dest.traffic(func(s *Store) {
		result, err := Repair(r.ctx, r.location, r.opts, RepairOptions{From: s})
		if err != nil || len(result.Losses) > 0 {
			t.Fatalf("repair gave %+v, %v", result, err)
		}
	})
	if read > int64(len(data))*5/4 {
		t.Errorf("fetched %d bytes to heal %d", read, len(data))
	}
	for day, want := range versions {
		t.Run(fmt.Sprint(day), func(*testing.T) { r.expect(uint64(day+2), "database", want) })
	}
}

func TestKeepRulesNeverPruneAStoreThatIsAheadOfItsOrigin(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.grow(2)
	behind, empty, alias := r.newCopy(destination{}), r.newCopy(destination{}), *r
	r.copyTo(behind)
	r.grow(2)
	alias.location = filepath.Join(memoryDir(t), "alias")
	r.must(os.Symlink(r.location, alias.location))
	for _, origin := range []*rig{behind, empty, &alias} {
		if _, err := origin.tryCopy(r, CopyOptions{Policy: Policy{Last: 1}}); err == nil {
			t.Errorf("a copy from %s, with the arguments swapped, was not refused", origin.location)
		}
	}
	if len(r.points) != 4 || len(behind.copyTo(r).Notes) != 1 {
		t.Errorf("the store has the points %v, or is not said to be ahead", r.modelNames())
	}
	r.checkSound()
}

func TestAPointThatWasLeftOutIsNamedAndNeverSentLate(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.grow(2)
	dest := r.newCopy(destination{})
	_, err := r.tryCopy(dest, CopyOptions{Policy: Policy{Last: 1}})
	r.must(err)
	r.grow(1)
	r.must(r.tryPrune(r.points[1].name))
	if result := r.copyTo(dest); len(result.Sent) != 1 || len(result.Notes) != 1 || !strings.Contains(result.Notes[0], r.points[0].name) {
		t.Errorf("the copy gave %+v", result)
	}
	dest.checkSound()
}

func TestABackupToAFarStoreFetchesLittleMoreThanItFrees(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(data []byte, day int){
		"all of it a little": scribble,
		"two thirds of it a little": func(data []byte, day int) {
			for rng, n := rand.New(rand.NewPCG(1, uint64(day))), len(data)>>17; n > 0; n-- {
				data[rng.IntN(len(data))]++
			}
		},
		"all of it wholly": func(data []byte, day int) { copy(data, noise(byte(day+2), len(data))) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, data := newHandRig(t), noise(1, 6<<20)
			r.encrypt = true
			r.create()
			const days = 8
			var stored, fetched int64
			for day := range days {
				change(data, day)
				r.put("database", data)
				read, _ := r.traffic(func(s *Store) {
					b, err := newBackup(r.source.Dir, BackupOptions{})
					r.must(err)
					defer b.source.Close()
					r.must(s.backup(r.ctx, b))
					stored += b.result.BytesStored
				})
				fetched += read
			}
			// Each backup may fetch a sample, to find that deltas are of no use.
			freed, wholly := stored-r.packBytes(), name == "all of it wholly"
			if wholly && fetched > days<<20 || !wholly && (fetched > freed*13/10 || freed < stored/4) {
				t.Errorf("of %d bytes stored, %d were freed, and %d fetched", stored, freed, fetched)
			}
			r.expect(days, "database", data)
			r.expectClean(days)
		})
	}
}

func TestABackupToAFarStoreFetchesNothingForAFewSmallEdits(t *testing.T) {
	t.Parallel()
	r := newHandRig(t)
	r.encrypt = true
	r.create()
	for i := range byte(200) {
		r.put(fmt.Sprint("file", i), noise(i, 20_000))
	}
	r.snap()
	for i := byte(0); i < 200; i += 40 {
		r.must(os.Remove(filepath.Join(r.source.Dir, fmt.Sprint("file", i))))
		r.put(fmt.Sprint("file", i), append(noise(i, 20_000), "edit"...))
	}
	read, _ := r.traffic(func(s *Store) {
		b, err := newBackup(r.source.Dir, BackupOptions{})
		r.must(err)
		defer b.source.Close()
		r.must(s.backup(r.ctx, b))
	})
	if read > 50_000 {
		t.Errorf("it fetched %d bytes", read)
	}
}

func (r *rig) packBytes() (size int64) {
	r.withIndex(func(x *index.Index) error { size = x.Totals().Bytes; return nil })
	return size
}
