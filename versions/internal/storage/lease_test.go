package storage_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

func lockFileOf(t testing.TB, dir string) *os.File {
	file, err := os.OpenFile(filepath.Join(dir, storage.LockName), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	return file
}

func takeRemote(t *testing.T, dir, holder string) (*storage.Lease, error) {
	lease, _, err := storage.TakeRemoteLease(t.Context(), lockFileOf(t, dir), time.Now(), holder)
	t.Cleanup(lease.Release)
	return lease, err
}

// deadHolder describes a process of this machine that has ended.
func deadHolder(t *testing.T) string {
	ended := exec.Command("true")
	must(t, ended.Run())
	host, _ := os.Hostname()
	return fmt.Sprintf("yesterfs backup (process %d on %s, since today)", ended.Process.Pid, host)
}

func wantHolder(t *testing.T, err error, holder string) {
	t.Helper()
	if locked, ok := errors.AsType[*storage.LockedError](err); !ok || locked.Holder != holder {
		t.Fatalf("got %v, want it held by %s", err, holder)
	}
}

func TestLocalAndRemoteWritersKeepEachOtherOut(t *testing.T) {
	storage.HurryLeases(t, time.Hour)
	dir := t.TempDir()
	for range 2 {
		unlock, err := storage.NewFolder(dir).Lock(t.Context(), "local")
		must(t, err)
		_, err = takeRemote(t, dir, "refused")
		wantHolder(t, err, "local")
		unlock()

		lease, err := takeRemote(t, dir, "remote")
		must(t, err)
		_, err = storage.NewFolder(dir).Lock(t.Context(), "refused")
		wantHolder(t, err, "remote")
		_, err = takeRemote(t, dir, "refused")
		wantHolder(t, err, "remote")
		must(t, lease.Check())
		lease.Release()
	}
}

func TestALeaseWithoutSignsOfLifeLapses(t *testing.T) {
	storage.HurryLeases(t, 50*time.Millisecond)
	dir := t.TempDir()
	for _, next := range []func() error{
		func() error {
			lease, err := takeRemote(t, dir, "next")
			lease.Release()
			return err
		},
		func() error { _, err := storage.NewFolder(dir).Lock(t.Context(), "next"); return err },
	} {
		cut := lockFileOf(t, dir)
		lease, _, err := storage.TakeRemoteLease(t.Context(), cut, time.Now(), "a process on another machine")
		must(t, err, cut.Close())
		lease.Release() // which no longer reaches the file
		must(t, next())
	}
}

func TestALocalWriterThatHasLostItsLeaseChangesNothing(t *testing.T) {
	f := storage.NewFolder(t.TempDir())
	unlock, err := f.Lock(t.Context(), deadHolder(t))
	must(t, err, f.Put(t.Context(), "packs/a", nil))
	defer unlock()
	lease, err := takeRemote(t, f.Path(), "remote")
	must(t, err)
	for range 2 { // while the other holds it, and after
		wantHolder(t, f.Put(t.Context(), "log/late", nil), "remote")
		wantHolder(t, f.Delete(t.Context(), "packs/a"), "remote")
		lease.Release()
	}
	_, err = f.Get(t.Context(), "log/late", 0)
	wantErr(t, err, fs.ErrNotExist)
	_, err = f.Get(t.Context(), "packs/a", 0)
	must(t, err)
}

// The first release empties the lock file and writes its holder there, and no more.
func TestLeasesAndTheFirstRelease(t *testing.T) {
	dir := t.TempDir()
	lock := func(holder string) {
		must(t, os.WriteFile(filepath.Join(dir, storage.LockName), []byte(holder+"\n"), 0o600))
	}
	lease, err := takeRemote(t, dir, "remote")
	must(t, err)
	lock("first")
	wantHolder(t, lease.Check(), "first")
	lease.Release()
	_, err = takeRemote(t, dir, "refused")
	wantHolder(t, err, "first")

	lease, _, err = storage.TakeRemoteLease(t.Context(), lockFileOf(t, dir), time.Now().Add(-7*time.Hour), "much later")
	must(t, err, lease.Check())
	lease.Release()
	lock(deadHolder(t))
	_, err = takeRemote(t, dir, "on the same machine")
	must(t, err)
}

// overtaken is a lock file that the first release locks just before each write.
type overtaken struct{ *os.File }

func (o overtaken) WriteAt(p []byte, off int64) (int, error) {
	if err := os.WriteFile(o.Name(), []byte("first\n"), 0o600); err != nil {
		return 0, err
	}
	return o.File.WriteAt(p, off)
}

func TestARemoteWriterYieldsToAFirstReleaseThatStartsWithIt(t *testing.T) {
	dir := t.TempDir()
	_, _, err := storage.TakeRemoteLease(t.Context(), overtaken{lockFileOf(t, dir)}, time.Now(), "remote")
	wantHolder(t, err, "first")
	_, err = takeRemote(t, dir, "next")
	wantHolder(t, err, "first")
}
