package versions

import (
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/storage/simfs"
)

// addPacks makes points, each with a pack of about the same size.
func (r *rig) addPacks(n int) {
	for range n {
		name := r.clock.Format(time.DateOnly)
		r.source.Put(name, string(noise(byte(len(r.points)), 100_000)))
		r.backup()
	}
}

func TestSamplesCoverTheStoreInTurn(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		r := newRig(t, 1, model.Shape{})
		r.disk, r.location, r.encrypt = simfs.New(), "/drive/store", encrypt
		r.create()
		r.addPacks(12)
		drive, began := r.useFailingDrive(), time.Now()
		var read []string
		for len(read) < 12 {
			if !r.status().OldestCheck.IsZero() {
				t.Fatalf("after %d of 12 packs, status has an oldest check", len(read))
			}
			r.loseIndex() // the order is kept in the store, and not only in the cache
			result, now := r.verifyWith(VerifyOptions{Sample: 25}), drive.takeRead(pack.Dir)
			if result.Damaged() || result.Sample != 25 || len(now) < 2 || len(now) > 4 {
				t.Fatalf("a sample has read %d packs, and gives %+v", len(now), result)
			}
			read = append(read, now...)
		}
		if slices.Sort(read); len(slices.Compact(read)) != 12 {
			t.Errorf("some packs were read again before others had been: %v", read)
		}
		status := r.status()
		if status.OldestCheck.Before(began) || !status.OldestCheck.Before(status.LastVerify) || status.LastVerifySample != 25 {
			t.Errorf("the status is %+v", status)
		}
		if r.verifyWith(VerifyOptions{Quick: true}); r.status().OldestCheck != status.OldestCheck {
			t.Error("a quick check has moved the oldest check")
		}
		if r.verifyWith(VerifyOptions{Sample: 100}); r.status().OldestCheck != r.status().LastVerify {
			t.Errorf("after a full check the status is %+v", r.status())
		}
	})
}

func TestASampleNamesExactlyWhatItsDamageCostsAndClearsWhatIsHealed(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		r, path := editedRig(t, encrypt)
		r.spoil(4, path)
		r.moveBehind("centre")
		var result VerifyResult
		for run := 0; !result.Damaged(); run++ {
			if result = r.verifyWith(VerifyOptions{Sample: 1}); run > 10 {
				t.Fatal("the samples never reach the damage")
			}
		}
		lost := r.readAll()
		r.checkLosses(result.Losses, lost)
		r.checkLosses(r.verifyWith(VerifyOptions{Sample: 1}).Losses, lost)
		r.backup()
		if result := r.verifyWith(VerifyOptions{Sample: 1}); len(result.Losses) > 0 || r.status().DamagedChunks > 0 {
			t.Errorf("after the backup has healed the file, a sample finds %v", result.Losses)
		}
	})
}

func TestAMirrorKeepsItsOwnOrderOfSamples(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.addPacks(4)
	mirror := r.fork(t)
	mirror.verifyWith(VerifyOptions{Sample: 1})
	r.verify()
	r.mirrorTo(mirror, everyFile)
	if oldest := mirror.status().OldestCheck; !oldest.IsZero() {
		t.Errorf("the mirror takes its original's check of %v for its own", oldest)
	}
}

func TestASampleMustBeAPercentage(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.create()
	for _, opts := range []VerifyOptions{{Sample: -1}, {Sample: 101}, {Sample: math.NaN()}, {Sample: 5, Quick: true}} {
		if err := r.try(func(s *Store) error { _, err := s.Verify(r.ctx, opts); return err }); !errors.Is(err, ErrBadArgument) {
			t.Errorf("%+v gives %v", opts, err)
		}
	}
}
