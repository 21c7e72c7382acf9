package versions

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/command"
	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// In this package's tests the test binary stands in for ssh, and is the centre
// itself. The host "append-only" is one with that restriction.
func init() {
	if len(os.Args) == 4 && os.Args[3] == "serve" {
		signal.Ignore(syscall.SIGPIPE)
		if err := Serve(context.Background(), os.Stdin, os.Stdout, ServeOptions{AppendOnly: os.Args[1] == "append-only"}); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		syscall.Exit(0) // os.Exit would wait a second under the race detector
	}
	if self, err := os.Executable(); err == nil {
		os.Setenv("YESTERFS_SSH", self)
	}
}

// moveBehind makes the rig reach its store through a host, and returns the store's folder.
func (r *rig) moveBehind(host string) (folder string) {
	folder = r.location[strings.IndexByte(r.location, '/'):]
	r.location = host + ":" + folder
	return folder
}

func TestRandomHistoriesAtACentreEqualTheModel(t *testing.T) {
	t.Parallel()
	eachSeed(t, soakSize(t, "YESTERFS_REMOTE_HISTORIES", 12), func(t *testing.T, seed uint64) {
		t.Parallel()
		r := newModelRig(t, seed)
		if r.moveBehind("centre"); !r.encrypt {
			r.opts.chainCap = 0 // the centre's own
		}
		r.runHistory(seed)
	})
}

func TestAStoreAtACentreIsAsSmallAsALocalOne(t *testing.T) {
	t.Parallel()
	local := newRig(t, 1, model.Shape{Large: 2})
	far := newRig(t, 1, model.Shape{})
	far.source = local.source
	far.moveBehind("centre")
	for range 6 {
		local.backup()
		far.backup()
		local.source.EditAll()
	}
	if here, there := local.storedBytes(), far.storedBytes(); there > here+here/100 {
		t.Errorf("the centre's store takes %d bytes, and a local one %d", there, here)
	}
	far.checkSound()
}

func filesIn(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	err := filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		files[path] = string(data)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func TestAnAppendOnlyCentreTakesPointsAndLosesNone(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		r := newRig(t, 2, model.Shape{Large: 1})
		r.encrypt = encrypt
		folder := r.moveBehind("append-only")
		r.create()
		r.grow(2)
		early := filesIn(t, folder)
		var entry uint64
		r.with(func(s *Store) {
			status, err := s.Status(r.ctx)
			r.must(err)
			entry = status.LogEntry
		})
		r.grow(2)
		if err := r.tryPrune(r.points[0].name); !errors.Is(err, storage.ErrAppendOnly) {
			t.Errorf("prune gave %v", err)
		}
		if encrypt {
			if err := r.try(func(s *Store) error { return s.ChangePassword(r.ctx, []byte("thief")) }); !errors.Is(err, storage.ErrAppendOnly) {
				t.Errorf("changing the password gave %v", err)
			}
			now := filesIn(t, folder)
			for path, data := range early {
				if now[path] != data {
					t.Errorf("%s was deleted or changed", path)
				}
			}
			past := *r
			past.opts.AsOf, past.points = entry, r.points[:2]
			past.checkWhole()
		} else {
			r.with(func(s *Store) {
				r.must(s.SetCheckpoint(r.ctx, "kept", 1))
				r.checkpoints["kept"] = r.points[0].name
				if err := s.DeleteCheckpoint(r.ctx, "kept"); !errors.Is(err, storage.ErrAppendOnly) {
					t.Errorf("deleting a checkpoint gave %v", err)
				}
			})
			if _, err := r.tryRepair(""); !errors.Is(err, storage.ErrAppendOnly) {
				t.Errorf("repair gave %v", err)
			}
		}
		r.checkSound()
		before := r.storedBytes()
		r.moveBehind("trusted")
		r.must(r.tryPrune(r.points[1].name))
		if after := r.storedBytes(); after >= before {
			t.Errorf("a trusted prune went from %d bytes to %d", before, after)
		}
		r.checkSound()
	})
}

func TestErrorsKeepTheirKindFromACentre(t *testing.T) {
	t.Parallel()
	r := newRig(t, 3, model.Shape{})
	folder := r.moveBehind("centre")
	if _, err := Open(r.ctx, r.location, r.opts); !errors.Is(err, ErrNoStore) {
		t.Errorf("opening nothing gave %v", err)
	}
	if _, err := Backup(r.ctx, r.source.Dir, r.location+"/unplugged/store", r.opts, BackupOptions{}); !errors.Is(err, ErrNoStore) {
		t.Errorf("a backup below a missing folder gave %v", err)
	}
	r.backup()
	if err := r.tryPrune("2001-01-01_000000"); !errors.Is(err, ErrNoPoint) {
		t.Errorf("pruning an unknown point gave %v", err)
	}
	unlock, err := storage.NewFolder(folder).Lock(r.ctx, "someone")
	r.must(err)
	defer unlock()
	if _, err := r.tryBackup(r.nextPoint(nil, 1e9)); !errors.Is(err, ErrLocked) || !strings.Contains(err.Error(), "someone") {
		t.Errorf("a backup to a locked store gave %v", err)
	}
}

// A later release tells by this that it must do without a call.
func TestACentreSaysWhichCallsItDoesNotKnowAndGoesOn(t *testing.T) {
	t.Parallel()
	r := newRig(t, 3, model.Shape{})
	r.moveBehind("centre")
	r.backup()
	r.with(func(s *Store) {
		centre := s.repo.Backend.(*remote.Client)
		unlock, err := centre.Lock(r.ctx, "test") // so that it cannot reconnect
		r.must(err)
		defer unlock()
		for _, op := range []wire.Op{0, remote.FirstCommand + 100, 255} {
			err := centre.Run(r.ctx, op, func(c *wire.Codec) { c.Text(new("request")) }, func(*wire.Stream) error { return nil })
			if !errors.Is(err, command.ErrUnknownCall) {
				t.Errorf("call %d gave %v", op, err)
			}
		}
		_, err = s.Refresh(r.ctx)
		r.must(err)
	})
}

func TestRepairAtACentreHealsFromTheLiveFiles(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		r := newRig(t, 4, model.Shape{Large: 1})
		r.encrypt = encrypt
		folder := r.moveBehind("centre")
		r.create()
		r.backup()
		r.must(os.RemoveAll(filepath.Join(folder, "packs")))
		if result := r.verify(); len(result.Losses) == 0 || result.Losses[0].First.Name != r.points[0].name {
			t.Fatalf("verify found %+v", result)
		}
		result, err := r.tryRepair(r.source.Dir)
		if err != nil || result.Healed == 0 || len(result.Losses) > 0 {
			t.Fatalf("repair gave %+v, %v", result, err)
		}
		r.checkSound()
	})
}

func TestABackupToACentreStoresLostChunksAfresh(t *testing.T) {
	t.Parallel()
	r := newRig(t, 5, model.Shape{Large: 1})
	folder := r.moveBehind("centre")
	r.backup()
	r.must(os.RemoveAll(filepath.Join(folder, "packs")))
	r.source.EditAll()
	r.backup()
	r.must(r.tryPrune(r.points[0].name))
	r.checkWhole()
}

func TestTheCentreReportsItsProgress(t *testing.T) {
	t.Parallel()
	r := newRig(t, 6, model.Shape{Large: 1})
	r.moveBehind("centre")
	r.grow(2)
	r.with(func(s *Store) {
		stages := map[string]bool{}
		_, err := s.Verify(r.ctx, VerifyOptions{Progress: func(p Progress) { stages[p.Stage] = true }})
		if err != nil || len(stages) == 0 {
			t.Errorf("verify gave %v after the stages %v", err, stages)
		}
	})
}
