package versions

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// obeyPermissions makes the whole process an ordinary user until the test ends,
// so the test must not be a parallel one.
func obeyPermissions(t *testing.T) {
	if os.Geteuid() != 0 {
		return
	}
	if err := syscall.Seteuid(65534); err != nil {
		t.Skip("root cannot become another user here:", err)
	}
	t.Cleanup(func() {
		if err := syscall.Seteuid(0); err != nil {
			panic(err)
		}
	})
}

func (r handRig) path(name string) string { return filepath.Join(r.source.Dir, name) }

func TestALinkInAnUnreadableFolderIsNotTiedToNewerContent(t *testing.T) {
	obeyPermissions(t)
	r := newHandRig(t)
	r.put("link1", []byte("old"))
	r.must(os.Mkdir(r.path("shut"), 0o755))
	r.must(errors.Join(os.Link(r.path("link1"), r.path("link2")), os.Link(r.path("link1"), r.path("shut/c"))))
	r.snap()
	r.must(os.Chmod(r.path("shut"), 0))
	defer func() { r.must(os.Chmod(r.path("shut"), 0o755)) }()
	r.put("link1", []byte("new"))
	for range 2 {
		point := r.snap().Point.Number
		r.with(func(s *Store) {
			lookup := func(dir uint64, name string) Entry {
				e, err := s.Lookup(r.ctx, point, dir, name)
				r.must(err)
				return e
			}
			a, b, c := lookup(RootID, "link1"), lookup(RootID, "link2"), lookup(lookup(RootID, "shut").ID, "c")
			if a.LinkGroup == 0 || a.LinkGroup != b.LinkGroup || a.LinkGroup == c.LinkGroup {
				t.Errorf("the groups are %d, %d and %d; want the third apart", a.LinkGroup, b.LinkGroup, c.LinkGroup)
			}
		})
	}
}

func TestAStoreThatGoesAwayOrIsSwappedIsNotBelieved(t *testing.T) {
	r, at := newHandRig(t), BackupOptions{At: time.Date(2009, 7, 21, 0, 0, 0, 0, time.UTC)}
	fill := func(data []byte) {
		r.put("file", data)
		_, err := Backup(r.ctx, r.source.Dir, r.location, r.opts, at)
		r.must(err)
	}
	fill(noise(1, 5000))
	r.with(func(s *Store) {
		e, err := s.Lookup(r.ctx, 1, RootID, "file")
		r.must(err)
		f, err := s.OpenFile(r.ctx, &e)
		r.must(err)
		r.must(os.Rename(r.location, r.location+".away"))
		if _, err := s.Refresh(r.ctx); !errors.Is(err, ErrNoStore) {
			t.Errorf("with the drive gone, Refresh gives %v", err)
		}
		fill(noise(2, 5000))
		got := make([]byte, 5000)
		if _, err := f.ReadAt(r.ctx, got, 0); err == nil {
			t.Error("a file was read from another store")
		}
		r.must(errors.Join(os.RemoveAll(r.location), os.Rename(r.location+".away", r.location)))
		if _, err := f.ReadAt(r.ctx, got, 0); err != nil || !bytes.Equal(got, noise(1, 5000)) {
			t.Errorf("with the drive back, a read gives other bytes or %v", err)
		}
	})
}

// As on sshfs, where a lock binds only the machine that takes it.
type unlockedDisk struct{ *storage.Folder }

func (unlockedDisk) Lock(_ context.Context, _ string) (func(), error) { return func() {}, nil }

func TestAWriterThatALockDidNotStopIsNoticed(t *testing.T) {
	r := newHandRig(t)
	r.put("file", noise(1, 5000))
	r.snap()
	s, err := openOn(r.ctx, unlockedDisk{storage.NewFolder(r.location)}, r.location, r.opts, openStore)
	r.must(err)
	defer s.Close()
	r.put("file", noise(2, 5000))
	b, err := newBackup(r.source.Dir, BackupOptions{})
	r.must(err)
	defer b.source.Close()
	rival := sync.OnceFunc(func() { r.snap() })
	b.meter = newMeter(func(Progress) { rival() }) // once it has the lock
	b.rules.Meter = b.meter
	r.must(s.backup(r.ctx, b))
	r.expectClean(3)
}

// As when they belong to root, or have been moved to an archive tier.
func TestOldPacksThatCannotBeReadDoNotStopNewPoints(t *testing.T) {
	obeyPermissions(t)
	r := newHandRig(t)
	r.put("file", noise(1, 5000))
	r.put("other", noise(2, 5000))
	r.snap()
	r.must(os.WriteFile(filepath.Join(r.location, "packs", "00112233445566778899aabbccddeeff"), []byte("left over"), 0o600))
	packs, err := filepath.Glob(filepath.Join(r.location, "packs", "*"))
	r.must(err)
	for _, pack := range packs {
		r.must(os.Chmod(pack, 0))
	}
	r.must(os.Remove(r.path("other")))
	r.put("renamed", noise(2, 5001))
	for i := range 3 {
		data := noise(1, 5001+i)
		r.put("file", data)
		result, err := Backup(r.ctx, r.source.Dir, r.location, r.opts, BackupOptions{})
		if result.Point.Name == "" || i == 0 && !errors.Is(err, fs.ErrPermission) {
			t.Fatalf("backup %d made the point %q, with the error %v", i, result.Point.Name, err)
		}
		r.expect(result.Point.Number, "file", data)
	}
}

// As on a share that lets no file be replaced while it is open.
func TestAnIndexThatCannotBeReplacedStopsNothing(t *testing.T) {
	r := newHandRig(t)
	r.put("file", noise(1, 300_000))
	first := r.snap().Point
	path := filepath.Join(r.location, repo.IndexName)
	r.must(errors.Join(os.Remove(path), os.Mkdir(path, 0o700)))
	r.put("file", noise(2, 1000))
	r.snap()
	r.must(r.tryPrune(first.Name))
	r.expect(2, "file", noise(2, 1000))
	if size := r.storedBytes(); size > 200_000 {
		t.Errorf("the store still takes %d bytes", size)
	}
}

func TestTheOtherNamesOfAFileAreReadIfTheFirstVanishes(t *testing.T) {
	r := newHandRig(t)
	r.put("link1", []byte("content"))
	r.must(errors.Join(os.Link(r.path("link1"), r.path("link2")), os.Link(r.path("link1"), r.path("link3"))))
	result, err := Backup(r.ctx, r.source.Dir, r.location, r.opts, BackupOptions{Progress: func(p Progress) {
		if p.Stage == "reading" {
			os.Remove(r.path("link1"))
		}
	}})
	if r.must(err); len(result.Warnings) > 0 {
		t.Errorf("the backup warns: %v", result.Warnings)
	}
	r.expect(1, "link2", []byte("content"))
	r.expect(1, "link3", []byte("content"))
}

// Were it to start from nothing, a verify that outlasts the time between backups would never end.
func TestAVerifyThatAWriterOvertakesKeepsWhatItHasRead(t *testing.T) {
	r := newHandRig(t)
	r.put("stays", noise(1, 1_000_000))
	r.snap()
	r.put("goes", noise(2, 200_000))
	second := r.snap().Point
	r.must(os.Remove(r.path("goes")))
	r.snap()
	var totals []int64
	r.with(func(s *Store) {
		result, err := s.Verify(r.ctx, VerifyOptions{Progress: func(p Progress) {
			if p.Stage != "reading packs" || p.Bytes > 0 {
				return
			}
			if totals = append(totals, p.TotalBytes); len(totals) == 1 {
				r.must(r.tryPrune(second.Name))
			}
		}})
		if r.must(err); result.Damaged() || result.Bytes < 1_000_000 || len(totals) != 2 || totals[1] > 200_000 {
			t.Errorf("the passes read %d bytes, and gave %+v", totals, result)
		}
	})
}
