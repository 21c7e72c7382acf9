package versions

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
	"github.com/yesterfs/yesterfs/versions/internal/storage/simfs"
)

// swellIndex adds empty files with long names. Five hundred make the index more than index.db.
func (r *rig) swellIndex(prefix string, files int) {
	for i := range files {
		r.source.Put(fmt.Sprintf("%s%0250d", prefix, i), "")
	}
}

func (r *rig) segments() []string {
	return slices.DeleteFunc(r.storeFiles(), func(name string) bool { return !strings.HasPrefix(name, index.SegmentDir+"/") })
}

func init() {
	trials["backup that replaces a file of the index"] = func(r *rig) trial {
		r.create()
		r.swellIndex("a", 500)
		r.backup()
		if !r.encrypt && !slices.ContainsFunc(r.disk.Files(), func(name string) bool { return strings.Contains(name, "/index/") }) {
			r.t.Fatal("the index is one file")
		}
		r.swellIndex("b", 100)
		return backupTrial(r)
	}
}

func TestDamageToAFileOfTheIndexCostsNothing(t *testing.T) {
	t.Parallel()
	base := newRig(t, 1, model.Shape{})
	base.grow(2)
	base.swellIndex("a", 1000)
	base.backup()
	base.backup()
	live := base.source.Snapshot()
	if len(base.segments()) != 1 {
		t.Fatalf("the index has the files %q", base.segments())
	}
	eachSeed(t, max(9, soakSize(t, "YESTERFS_FLIPS", 0)/20), func(t *testing.T, seed uint64) {
		r, name, how := base.fork(t), base.segments()[0], int(seed%harms)
		r.harm(name, how, rand.New(rand.NewPCG(seed, 6)))
		if seed/harms%3 == 0 { // a writer may be the first to meet it
			r.backupOnDamage(live, fileSet{}, true)
		}
		r.checkWhole()
		named := slices.ContainsFunc(r.verify().Problems, func(p string) bool { return strings.Contains(p, name) })
		if seed/harms%3 != 0 && named != (how != harmLose) {
			t.Errorf("verify names the file: %t", named)
		}
		r.backupOnDamage(live, fileSet{}, true)
		r.opts.CacheDir = memoryDir(t)
		r.checkSound()
		if slices.Contains(r.segments(), name) {
			t.Error("the damaged file is still there")
		}
	})
}

// Opening the index reads some of its last pages, before any check of the whole file.
func TestVerifyNamesAFileOfTheIndexThatDoesNotOpen(t *testing.T) {
	t.Parallel()
	base := newRig(t, 1, model.Shape{})
	base.swellIndex("a", 1000)
	base.backup()
	name := base.segments()[0]
	for page := 1; page <= 4; page++ {
		r := base.fork(t)
		data, err := os.ReadFile(filepath.Join(r.location, name))
		r.must(err)
		data[(len(data)/4100-page)*4096+100] ^= 1 // each page has 4 bytes of checksum
		r.must(os.WriteFile(filepath.Join(r.location, name), data, 0o600))
		if problems := r.verify().Problems; len(problems) != 1 || !strings.Contains(problems[0], name) {
			t.Errorf("page %d from the end: verify says %q", page, problems)
		}
	}
}

func TestASmallChangeLeavesMostOfTheIndexAndTheLogAlone(t *testing.T) {
	t.Parallel()
	r := newHandRig(t)
	for i := range 2800 { // an index of 12 MB
		r.must(os.Symlink(strings.Repeat("t", 4000), r.path(fmt.Sprint(i))))
	}
	r.snap()
	segments := r.segments()
	r.put("file", noise(1, 100))
	r.snap()
	entries := func(want int) (count int) {
		r.with(func(s *Store) {
			for range want / 2 {
				r.must(errors.Join(s.SetCheckpoint(r.ctx, "kept", 1), s.DeleteCheckpoint(r.ctx, "kept")))
			}
		})
		r.snap()
		return len(r.logFiles())
	}
	if count := entries(104); count < 104 || !slices.Equal(segments, r.segments()) {
		t.Errorf("the log has %d entries, and the index's files %q have become %q", count, segments, r.segments())
	}
	if count := entries(60); count != 1 || slices.Contains(r.segments(), segments[0]) {
		t.Errorf("once the log has cost as much as the state, it has %d entries", count)
	}
	r.expect(2, "file", noise(1, 100))
}

func TestTheFirstReleasesIndexSavesALostLog(t *testing.T) {
	t.Parallel()
	for _, lost := range []string{"*", "0000000016-*"} {
		r := newHandRig(t)
		r.must(os.CopyFS(r.location, os.DirFS("testdata/format1/plain")))
		dump := func() (all []byte) {
			r.withIndex(func(x *index.Index) error {
				return x.Snapshot(func(c *index.Change) error { c.Verified = index.Verification{}; all = c.Encode(all); return nil })
			})
			return all
		}
		want := dump()
		r.opts.CacheDir = memoryDir(t)
		paths, _ := filepath.Glob(filepath.Join(r.location, "log", lost))
		for _, path := range paths {
			r.must(os.Remove(path))
		}
		if !slices.Equal(want, dump()) {
			t.Errorf("without log/%s the store holds something else", lost)
		}
		if result, err := r.tryRepair(""); err != nil || result.LostLog || len(result.Losses) > 0 {
			t.Errorf("repair gives %+v, %v", result, err)
		}
		r.loseIndex()
		if result := r.verify(); result.Damaged() {
			t.Errorf("verify gives %+v", result)
		}
	}
}

// packTraffic counts the listings of packs, and the packs that are fetched whole.
// It refuses the head while refuse is set.
func packTraffic(server *s3test.Server, refuse *atomic.Bool) (lists, gets *atomic.Int64) {
	lists, gets = new(atomic.Int64), new(atomic.Int64)
	server.SetHook(func(w http.ResponseWriter, req *http.Request, serve http.HandlerFunc) {
		if strings.HasSuffix(req.URL.Query().Get("prefix"), pack.Dir+"/") {
			lists.Add(1)
		} else if req.Method == http.MethodGet && strings.Contains(req.URL.Path, "/packs/") && req.Header.Get("Range") == "" {
			gets.Add(1)
		} else if req.Method == http.MethodPut && strings.Contains(req.URL.Path, "/log/") && refuse.Load() {
			serve = func(w http.ResponseWriter, req *http.Request) {
				s3test.Refuse(http.StatusForbidden, "AccessDenied")(w, req, nil)
			}
		}
		serve(w, req)
	})
	return lists, gets
}

func TestS3ABackupListsThePacksOnlyWithReason(t *testing.T) {
	r, server := newS3Rig(t)
	r.put("file", noise(1, 300_000))
	r.snap()
	first := slices.DeleteFunc(server.Keys(), func(key string) bool { return !strings.Contains(key, "packs/") })
	lists, _ := packTraffic(server, new(atomic.Bool))
	r.put("other", noise(2, 1000))
	r.put("copy", noise(1, 300_000))
	if stored := r.snap().BytesStored; lists.Load() != 0 || stored > 2000 {
		t.Errorf("a backup that deletes nothing listed the packs %d times, and stored %d bytes", lists.Load(), stored)
	}
	r.put("other", noise(2, 1001))
	if r.snap(); lists.Load() != 1 {
		t.Errorf("a backup that deletes a pack listed them %d times", lists.Load())
	}

	// A pack that has been cut short is noticed when its chunks would be reused.
	server.SetObject(first[0], []byte("x"))
	r.put("third", noise(1, 300_000))
	r.expect(r.snap().Point.Number, "third", noise(1, 300_000))
	r.expect(1, "file", noise(1, 300_000))
}

func TestS3AResumedBackupReadsBackOnlyWhatItsCacheDoesNotKnow(t *testing.T) {
	for _, sameMachine := range []bool{true, false} {
		r, server := newS3Rig(t)
		r.create()
		var refuse atomic.Bool
		_, gets := packTraffic(server, &refuse)
		r.put("file", noise(1, 300_000))
		refuse.Store(true)
		if _, err := Backup(r.ctx, r.source.Dir, r.location, r.opts, BackupOptions{}); err == nil {
			t.Fatal("the first try succeeds")
		}
		if refuse.Store(false); !sameMachine {
			r.opts.CacheDir = memoryDir(t)
		}
		if stored := r.snap().BytesStored; stored != 0 || (gets.Load() == 0) != sameMachine {
			t.Errorf("on the same machine (%t), the next try stored %d bytes and fetched %d packs", sameMachine, stored, gets.Load())
		}
		r.expect(1, "file", noise(1, 300_000))
		r.expectClean(1)
	}
}

func TestARollbackStateThatCannotBeReadIsReported(t *testing.T) {
	obeyPermissions(t)
	for _, spoil := range []func(string) error{
		func(path string) error { return os.Chmod(path, 0) },
		func(path string) error { return os.Truncate(path, 10) },
	} {
		r := newHandRig(t)
		r.encrypt = true
		r.create()
		paths, _ := filepath.Glob(filepath.Join(r.opts.CacheDir, "*", "seen"))
		r.must(spoil(paths[0]))
		if err := r.try(nothing); err == nil || !strings.Contains(err.Error(), paths[0]) || !strings.Contains(err.Error(), "--accept-rollback") {
			t.Errorf("opening gives %v", err)
		}
		r.opts.AcceptRollback = true
		r.must(r.try(nothing))
		r.opts.AcceptRollback = false
		r.must(r.try(nothing))

		var notices []string
		r.opts.Notice = func(text string) { notices = append(notices, text) }
		r.must(os.Chmod(r.opts.CacheDir, 0))
		err := r.try(nothing)
		if r.must(errors.Join(err, os.Chmod(r.opts.CacheDir, 0o700))); len(notices) != 1 || !strings.Contains(notices[0], "rollback") {
			t.Errorf("without a cache the notices are %q", notices)
		}
	}
}

func TestAnIndexThatDoesNotFitLeavesNoFileBehind(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	r.disk, r.location = simfs.New(), "/drive/store"
	r.swellIndex("a", 5000)
	r.backup()
	r.swellIndex("b", 500)
	r.backup()
	inIndex := func(name string) bool { return strings.Contains(name, "/index") }
	files := slices.DeleteFunc(r.disk.Files(), func(name string) bool { return !inIndex(name) })
	if len(files) != 3 {
		t.Fatalf("the index has the files %q", files)
	}
	// Prune moves the index to the cache to make room, and then finds room for only a part of it.
	r.disk.SetQuota(r.disk.Used())
	r.with(func(s *Store) {
		r.must(s.repo.Write(r.ctx, "test", func(w *repo.Writer) error {
			err := w.MakeRoom(r.ctx)
			r.disk.SetQuota(r.disk.Used() + 400<<10)
			return err
		}))
	})
	if slices.ContainsFunc(r.disk.Files(), inIndex) {
		t.Errorf("the store has the files %q", r.disk.Files())
	}
	r.checkWhole()
}
