package storage_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/storagetest"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	wantErr(t, errors.Join(errs...), nil)
}

func TestFolder(t *testing.T) {
	storagetest.Run(t, func(t *testing.T) storage.Backend { return storage.NewFolder(t.TempDir() + "/new/store/") })
}

func TestReadingCreatesNothing(t *testing.T) {
	path := t.TempDir() + "/store"
	f := storage.NewFolder(path)
	_, err := f.List(t.Context(), "")
	must(t, err, f.Delete(t.Context(), "packs/a"))
	if _, err = f.Get(t.Context(), "config", 9); !strings.Contains(err.Error(), path+"/config") {
		t.Errorf("%v does not name the path", err)
	}
	_, err = os.Stat(f.Path())
	wantErr(t, err, fs.ErrNotExist)
}

func TestVanishedStoreIsNotMadeAgain(t *testing.T) {
	f := storage.NewFolder(t.TempDir() + "/store")
	must(t, f.Put(t.Context(), "packs/a", nil), os.RemoveAll(f.Path()+"/packs"), f.Put(t.Context(), "packs/a", nil))
	must(t, os.RemoveAll(f.Path()))
	wantErr(t, f.Put(t.Context(), "packs/b", nil), fs.ErrNotExist)
}

func TestModesAndOwners(t *testing.T) {
	home, owner := t.TempDir(), os.Geteuid()
	if owner == 0 {
		owner = 1234
	}
	must(t, os.Mkdir(home+"/theirs", 0o700), os.Chown(home+"/theirs", owner, -1), os.Chown(home, owner, -1))
	for store, want := range map[string]int{"theirs": owner, "ours": os.Geteuid()} {
		f := storage.NewFolder(filepath.Join(home, store))
		unlock, err := f.Lock(t.Context(), "test")
		must(t, err, f.Put(t.Context(), "packs/a", nil))
		unlock()
		for name, mode := range map[string]fs.FileMode{".": 0o700, "packs": 0o700, "packs/a": 0o600, "lock": 0o600} {
			info, err := os.Stat(filepath.Join(f.Path(), name))
			must(t, err)
			if uid := int(info.Sys().(*syscall.Stat_t).Uid); uid != want || info.Mode().Perm() != mode {
				t.Errorf("%s/%s has owner %d and mode %v", store, name, uid, info.Mode())
			}
		}
	}
}

func TestSymlinksAndFIFOsAreRefused(t *testing.T) {
	store, outside, link := t.TempDir(), t.TempDir(), t.TempDir()+"/link"
	must(t, os.WriteFile(outside+"/a", []byte("mine"), 0o600), os.Symlink(store, link), syscall.Mkfifo(store+"/fifo", 0o600),
		os.Symlink(outside, store+"/packs"), os.Symlink(outside+"/a", store+"/config"), os.Symlink(outside+"/a", store+"/lock"))
	f, ctx := storage.NewFolder(link), t.Context()
	_, lockErr := f.Lock(ctx, "test")
	_, listErr := f.List(ctx, "packs")
	errs := []error{lockErr, listErr, f.Put(ctx, "packs/a", nil), f.Delete(ctx, "packs/a")}
	for _, name := range []string{"fifo", "config", "packs/a"} {
		_, err := f.Get(ctx, name, 9)
		errs = append(errs, err, f.ReadAt(ctx, name, make([]byte, 1), 0))
	}
	for i, err := range errs {
		if err == nil || errors.Is(err, fs.ErrNotExist) {
			t.Errorf("call %d: %v", i, err)
		}
	}
	must(t, f.Put(ctx, "config", []byte("new")))
	if data, _ := os.ReadFile(outside + "/a"); string(data) != "mine" {
		t.Errorf("the file outside now holds %q", data)
	}
}

func TestLock(t *testing.T) {
	f := storage.NewFolder(t.TempDir())
	must(t, f.Put(t.Context(), "packs/a", nil), f.Put(t.Context(), "log/a", nil))
	stale := []string{"/.tmp-index", "/packs/.tmp-1", "/log/.tmp-2"}
	for _, name := range stale {
		must(t, os.WriteFile(f.Path()+name, nil, 0o600))
	}
	unlock, err := f.Lock(t.Context(), "a\x1b[2J\n\xffb"+strings.Repeat("x", 9999))
	must(t, err)
	defer unlock()
	for _, name := range stale {
		_, err := os.Stat(f.Path() + name)
		wantErr(t, err, fs.ErrNotExist)
	}

	must(t, os.WriteFile(f.Path()+"/.tmp-live", nil, 0o600))
	for _, want := range []string{"a?[2J??bxxx", "another process"} {
		_, err = storage.NewFolder(f.Path()).Lock(t.Context(), "second")
		if locked, ok := errors.AsType[*storage.LockedError](err); !ok || !strings.HasPrefix(locked.Holder, want) || len(locked.Holder) > 256 {
			t.Errorf("got %v, want it held by %s", err, want)
		}
		must(t, os.RemoveAll(f.Path()+"/lock")) // which must not let a second writer in
	}
	must(t, os.Remove(f.Path()+"/.tmp-live"))
}

func TestFullAndReadOnlyDisk(t *testing.T) {
	dir, ctx := t.TempDir(), t.Context()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=64k,nr_inodes=8"); err != nil {
		if os.Getenv("CI") != "" {
			t.Fatal(err)
		}
		t.Skip("cannot mount a tmpfs:", err)
	}
	defer func() { must(t, syscall.Unmount(dir, 0)) }()
	f := storage.NewFolder(dir)
	err := f.Put(ctx, "packs/big", make([]byte, 1<<20))
	if !errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), dir+"/packs/big is full") {
		t.Fatal(err)
	}
	must(t, f.Put(ctx, "packs/a", make([]byte, 64<<10))) // so the failure left nothing behind
	for name := "x"; f.Put(ctx, name, nil) == nil; name += "x" {
	}
	for range 2 { // with no inode for the lock file, then with no block for its text
		unlock, err := f.Lock(ctx, "first")
		must(t, err)
		if _, err = f.Lock(ctx, "second"); !errors.As(err, new(*storage.LockedError)) {
			t.Errorf("second Lock: %v", err)
		}
		unlock()
		must(t, f.Delete(ctx, "x"))
	}

	must(t, syscall.Mount("", dir, "", syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
	f = storage.NewFolder(dir)
	must(t, f.ReadAt(ctx, "packs/a", make([]byte, 9), 9))
	_, err = f.Lock(ctx, "first")
	wantErr(t, err, syscall.EROFS)
}

func BenchmarkReadAt(b *testing.B) {
	f, p := storage.NewFolder(b.TempDir()), make([]byte, 4096)
	if err := f.Put(b.Context(), "packs/a", p); err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		if err := f.ReadAt(b.Context(), "packs/a", p, 0); err != nil {
			b.Fatal(err)
		}
	}
}
