package versions

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/storage/simfs"
)

// editedRig returns a store of five points, between which one small file is edited.
// It has no parity, so that a flipped bit is a loss.
func editedRig(t *testing.T, encrypt bool) (r *rig, path string) {
	r = newRig(t, 1, model.Shape{})
	r.encrypt, r.opts.NoParity = encrypt, true
	r.create()
	r.backup()
	for _, name := range model.Paths(r.points[0].tree) {
		if r.points[0].tree[name].IsRegular() {
			path = name
		}
	}
	for range 4 {
		r.source.Edit(path)
		r.backup()
	}
	return r, path
}

// spoil flips a bit in the frame that holds a small file of the ith point.
func (r *rig) spoil(i int, path string) (wasDelta bool) {
	r.with(func(s *Store) {
		p, err := s.Resolve(r.ctx, r.points[i].name, r.clock)
		r.must(err)
		content := r.entriesOf(s, p.Number)[path].content
		r.must(s.query(r.ctx, func(x *index.Index) error {
			for id := range content.Chunks() {
				c, _, err := x.Chunk(id)
				r.must(err)
				holder, _, err := x.Pack(c.Pack)
				r.must(err)
				file := filepath.Join(r.location, pack.Path(holder.Name))
				data, err := os.ReadFile(file)
				r.must(err)
				data[c.Frame+c.FrameLen/2] ^= 1
				r.must(os.WriteFile(file, data, 0o600))
				wasDelta = c.IsDelta()
			}
			return nil
		}))
	})
	return wasDelta
}

// checkLostUpTo expects reads and Verify to fail on a path in the first points, and nowhere else.
func (r *rig) checkLostUpTo(last int, path string) {
	r.t.Helper()
	want := fileSet{}
	for _, p := range r.points[:last+1] {
		want[fileAt{p.name, path}] = true
	}
	if lost := r.readAll(); !maps.Equal(lost, want) {
		r.t.Fatalf("reads fail on %v, want %v", lost, want)
	}
	r.checkLosses(r.verify().Losses, want)
}

func TestDamagedDeltaCostsOnlyTheVersionsThatNeedIt(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		r, path := editedRig(t, encrypt)
		if !r.spoil(2, path) {
			t.Fatal("the version is not a delta")
		}
		r.checkLostUpTo(2, path)
		// Giving those versions up leaves a sound store.
		r.must(r.tryPrune(r.modelNames()[:3]...))
		r.checkSound()
	})
}

func TestDamageThatIsKnownIsNeverBuiltOn(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		base, path := editedRig(t, encrypt)
		base.spoil(4, path)
		base.checkLostUpTo(4, path)

		// The file has not changed, yet it is read again; that brings its past back too.
		unchanged := base.fork(t)
		if got, want := unchanged.backup().BytesRead, int64(len(base.points[4].tree[path].Data)); got != want {
			t.Errorf("the backup read %d bytes, want %d", got, want)
		}
		unchanged.checkSound()

		repaired := base.fork(t)
		repaired.repairAndCheck(base.source.Dir, nil)
		repaired.checkSound()

		base.source.Edit(path)
		base.backup()
		base.checkLostUpTo(4, path)
	})
}

// What a damaged chunk hangs on keeps its form, so it cannot be cut short to take a longer chain.
func TestPruneAroundDamageKeepsTheCap(t *testing.T) {
	t.Parallel()
	base := newRig(t, 1, model.Shape{})
	base.opts.chainCap, base.opts.NoParity = 2, true
	version := func(n int) string {
		return strings.Repeat("what every version has\n", 100) + strings.Repeat("one more line\n", n)
	}
	base.source.Put("copy", version(3)) // so that it outlives its own point
	for n := range 8 {
		base.source.Put("file", version(n))
		base.backup()
		base.source.Put("copy", "")
	}
	if !base.spoil(3, "file") || len(base.verify().Losses) == 0 {
		t.Fatal("no delta is damaged")
	}
	lost := base.readAll()
	for first := 1; first < 7; first++ {
		for end := first + 1; end < 8; end++ {
			r := base.fork(t)
			r.must(r.tryPrune(r.modelNames()[first:end]...))
			r.checkNoWorse(lost, "a prune")
			r.checkChains()
		}
	}
}

func TestDamagedPointDoesNotBecomeTheNewestUnawares(t *testing.T) {
	t.Parallel()
	r, path := editedRig(t, false)
	r.spoil(3, path)
	newest := r.points[4].name
	if err := r.tryPrune(newest); !errors.Is(err, ErrDamaged) {
		t.Fatalf("removing the only whole point gives %v", err)
	}
	r.checkLostUpTo(3, path)
	r.must(r.tryPrune(newest))
	r.checkLostUpTo(3, path)
}

func TestDamageFromAFullDiskBetweenTwoCopiesDoesNotStopPrune(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.disk, r.location = simfs.New(), "/drive/store"
	r.grow(4)
	log := slices.DeleteFunc(r.disk.Files(), func(name string) bool { return !strings.Contains(name, "/log/") })
	r.must(r.disk.Remove(log[len(log)-1]))
	r.disk.SetQuota(r.disk.Used())
	r.must(r.tryPrune(r.points[0].name))
	r.checkSound()
}

func TestInterruptedFirstBackupIsResumed(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		r := newRig(t, 2, model.Shape{Large: 3 * pack.TargetSize / (200 << 10)}) // about three packs
		r.disk, r.location, r.encrypt = simfs.New(), "/drive/store", encrypt
		r.create()
		whole := r.fork(t)
		needed := whole.backup().BytesStored

		r.disk.SetQuota(needed * 4 / 5)
		if _, err := r.tryBackup(r.nextPoint(r.source.Snapshot(), time.Hour)); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("the first try gives %v", err)
		}
		r.disk = r.disk.PowerCut(1)
		r.disk.SetQuota(-1)
		var left int64 // not counting the half-written files that the power cut has brought back
		for _, name := range r.namesIn(pack.Dir) {
			left += int64(len(r.fileAt(pack.Dir + "/" + name)))
		}
		if stored := r.backup().BytesStored; left < pack.TargetSize || stored > needed-left+needed/50 {
			t.Errorf("of %d bytes %d were there, and the next run stored %d", needed, left, stored)
		}
		if got, want := r.disk.Used(), whole.disk.Used(); got > want+want/50 {
			t.Errorf("the store takes %d bytes, and %d without the interruption", got, want)
		}
		r.checkSound()
	})
}
