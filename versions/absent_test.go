package versions

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAPackThatComesBackAfterARepairIsWholeAgain(t *testing.T) {
	t.Parallel()
	r, data := newHandRig(t), noise(1, 5000)
	r.put("file", data)
	r.snap()
	packs, aside := filepath.Join(r.location, "packs"), r.location+"-packs"
	lose := func() { r.must(os.Rename(packs, aside)) }
	lose()
	if result, err := r.tryRepair(""); err != nil || len(result.Losses) != 1 {
		t.Fatalf("repair gives %+v, %v", result, err)
	}
	r.must(os.Rename(aside, packs))
	r.expectClean(1)
	r.with(func(s *Store) {
		if result, err := s.Verify(r.ctx, VerifyOptions{Quick: true}); err != nil || result.Damaged() {
			t.Errorf("a quick verify gives %+v, %v", result, err)
		}
	})
	lose()
	r.expect(r.snap().Point.Number, "file", data)
}

func TestASourceThatIsRemovedBeforeTheFirstWalkGivesAnError(t *testing.T) {
	t.Parallel()
	r := newHandRig(t)
	r.encrypt = true
	r.create()
	password := r.opts.Password
	r.opts.Password = func() ([]byte, error) { r.must(os.Remove(r.source.Dir)); return password() }
	if _, err := Backup(r.ctx, r.source.Dir, r.location, r.opts, BackupOptions{}); err == nil || !strings.Contains(err.Error(), "no point was made") {
		t.Errorf("the backup gives %v", err)
	}
}

// With the folder there, the next backup would start a new store on the disk beneath the drive.
func TestAWriterDoesNotRemakeTheFolderOfAnUnpluggedDrive(t *testing.T) {
	r := newEncryptedRig(t)
	drive := filepath.Dir(r.location)
	r.with(func(s *Store) {
		r.must(os.RemoveAll(drive))
		for _, err := range []error{s.SetCheckpoint(r.ctx, "name", 1), s.ChangePassword(r.ctx, []byte("new"))} {
			if !errors.Is(err, ErrNoStore) {
				t.Errorf("writing gives %v", err)
			}
		}
	})
	if _, err := os.Stat(drive); err == nil {
		t.Error("the drive's folder was made again")
	}
}
