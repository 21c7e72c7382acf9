package versions

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// elsewhere returns the rig as another machine has it.
func (r handRig) elsewhere() handRig {
	other := *r.rig
	other.opts.CacheDir = memoryDir(r.t)
	return handRig{&other}
}

// takeFilesOf copies another store's log and packs into this one, as rsync does without --delete.
func (r handRig) takeFilesOf(other *rig) {
	for _, name := range other.storeFiles() {
		if strings.Contains(name, "/") {
			data, err := os.ReadFile(filepath.Join(other.location, name))
			r.must(errors.Join(err, os.WriteFile(filepath.Join(r.location, name), data, 0o600)))
		}
	}
}

// newForkedRigs returns a plain store of one point, and a copy of it.
func newForkedRigs(t *testing.T) (r, fork handRig) {
	r = newHandRig(t)
	r.put("letter", []byte("first"))
	r.snap()
	return r, handRig{r.fork(t)}
}

func (r handRig) consolidate() {
	r.with(func(s *Store) {
		r.must(s.shared.Write(r.ctx, "test", func(w *repo.Writer) error { return w.Consolidate(r.ctx) }))
	})
}

func TestAForkIsNoticedWhateverItsLogLists(t *testing.T) {
	for _, consolidated := range []bool{false, true} {
		t.Run(map[bool]string{false: "copied over the store", true: "with a full entry"}[consolidated], func(t *testing.T) {
			r := newEncryptedRig(t)
			fork := handRig{r.fork(t)}
			r.put("letter", []byte("only in the store"))
			r.snap()
			r.put("letter", []byte("only in the fork"))
			for range 4 {
				fork.snap()
			}
			if consolidated {
				fork.consolidate()
			}
			r.takeFilesOf(fork.rig)
			if err := r.try(nothing); !errors.Is(err, repo.ErrRolledBack) {
				t.Fatalf("a point is gone, and opening gives %v", err)
			}
			r.opts.AcceptRollback = true
			r.must(r.try(nothing))
			r.opts.AcceptRollback = false
			r.expect(2, "letter", []byte("only in the fork"))
		})
	}
}

func TestAPruneElsewhereIsNoFork(t *testing.T) {
	r := newEncryptedRig(t)
	r.put("letter", []byte("second"))
	newest := r.snap().Point
	other := r.elsewhere()
	other.must(other.tryPrune(newest.Name))
	other.consolidate()
	r.expect(1, "letter", []byte("first"))
}

func TestRepairSaysWhatMixedCopiesHaveLost(t *testing.T) {
	t.Parallel()
	r, fork := newForkedRigs(t)
	r.put("ours", []byte("ours"))
	r.snap()
	r.put("theirs", []byte("theirs"))
	fork.snap()
	r.takeFilesOf(fork.rig)
	result, err := r.tryRepair("")
	if r.must(err); !result.LostLog || !strings.Contains(strings.Join(result.Done, "\n"), "mixed") {
		t.Errorf("one of two points is gone, and repair gives %+v", result)
	}
	r.expectClean(2)
}

// The new password is typed after the store was opened, and drives can be exchanged meanwhile.
func TestANewPasswordSparesTheKeyOfAnotherStore(t *testing.T) {
	r := newEncryptedRig(t)
	r.with(func(s *Store) {
		r.must(os.RemoveAll(r.location))
		other := r.elsewhere()
		other.create()
		before := filesUnder(t, r.location)
		if err := s.ChangePassword(r.ctx, []byte("new")); err == nil || !strings.Contains(err.Error(), "another store") {
			t.Errorf("the change gives %v", err)
		}
		for _, name := range repo.ConfigPaths {
			if !bytes.Equal(filesUnder(t, r.location)[name], before[name]) {
				t.Errorf("the other store's %s is overwritten", name)
			}
		}
	})
}

func TestTheConfigOfAnotherStoreIsNeverWrittenWith(t *testing.T) {
	r := newEncryptedRig(t)
	donor := r.elsewhere()
	donor.location = memoryDir(t)
	donor.create()
	config := filepath.Join(r.location, repo.ConfigPaths[0])
	r.must(os.Rename(filepath.Join(donor.location, repo.ConfigPaths[0]), config))
	r.opts.AcceptRollback = true
	if _, err := Backup(r.ctx, r.source.Dir, r.location, r.opts, BackupOptions{}); err == nil {
		t.Error("a backup goes ahead with the wrong key")
	}
	if _, err := r.tryRepair(""); err == nil {
		t.Error("a repair goes ahead with the wrong key")
	}
	r.must(os.Remove(config)) // the twin still holds the right key
	r.expect(1, "letter", []byte("first"))
}

func TestVerifyNamesTheEntryOfACopyThatALongerOneHides(t *testing.T) {
	t.Parallel()
	r, fork := newForkedRigs(t)
	r.snap()
	log := r.logFiles()
	fork.snap()
	fork.snap()
	r.takeFilesOf(fork.rig)
	if notes := strings.Join(r.verify().Notes, "\n"); !strings.Contains(notes, log[len(log)-1]) {
		t.Errorf("a point is hidden, and verify notes %q", notes)
	}
}
