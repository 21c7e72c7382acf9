package sftp

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/ssh"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/sftp/sftptest"
	"github.com/yesterfs/yesterfs/versions/internal/storage/storagetest"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func says(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got error %v, want one that says %q and passes for no damage", err, want)
	}
}

func dial(t *testing.T, location string) *Folder {
	t.Helper()
	address, err := ssh.ParseSFTP(location)
	must(t, err)
	f, err := Dial(t.Context(), address, 0)
	must(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

func holds(t *testing.T, f *Folder, name string, want []byte) {
	t.Helper()
	if got, err := f.Get(t.Context(), name, storage.MaxFile); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%s holds %d other bytes, %v", name, len(got), err)
	}
}

func TestConformance(t *testing.T) {
	t.Parallel()
	storagetest.Run(t, func(t *testing.T) storage.Backend { return dial(t, sftptest.New(t).URL(t.TempDir()+"/a b+é%41")) })
}

func TestAStoreInTheHomeIsPrivate(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	f := dial(t, sftptest.New(t, "-d", home, "-u", "0").URL("/~/store"))
	unlock, err := f.Lock(t.Context(), "test")
	must(t, err, f.Put(t.Context(), "parity/a", nil))
	unlock()
	for name, mode := range map[string]fs.FileMode{".": 0o700, "parity": 0o700, "parity/a": 0o600, "lock": 0o600} {
		if info, err := os.Stat(filepath.Join(home, "store", name)); err != nil || info.Mode().Perm() != mode {
			t.Errorf("%s: %v, %v", name, info, err)
		}
	}
}

func TestAFileIsSyncedBeforeItsNameAndItsFolderAfter(t *testing.T) {
	t.Parallel()
	server := sftptest.New(t)
	f := dial(t, server.URL(t.TempDir()))
	must(t, f.Put(t.Context(), "log/a", nil))
	steps := make(chan string, 10)
	server.SetHook(func(r sftptest.Request) bool {
		for _, step := range []string{"fsync", "posix-rename"} {
			if r.Type() == sftptest.Extended && bytes.Contains(r, []byte(step+"@")) {
				steps <- step
			}
		}
		return true
	})
	must(t, f.Put(t.Context(), "log/b", []byte("b")))
	if len(steps) != 3 || <-steps != "fsync" || <-steps != "posix-rename" || <-steps != "fsync" {
		t.Error("the steps are missing or out of order")
	}
}

func TestAServerWithoutExtensionsThatSendsShortReplies(t *testing.T) {
	t.Parallel()
	server, dir := sftptest.New(t, "-P", "posix-rename,fsync,statvfs,fsetstat,setstat"), t.TempDir()
	server.SetHook(func(r sftptest.Request) bool {
		if length := r[len(r)-4:]; r.Type() == sftptest.Read {
			binary.BigEndian.PutUint32(length, min(binary.BigEndian.Uint32(length), 5000))
		}
		return true
	})
	f := dial(t, server.URL(dir))
	unlock, err := f.Lock(t.Context(), "test")
	must(t, err)
	defer unlock()
	for seed := range byte(2) {
		data := storagetest.Bytes(seed, 200_000)
		must(t, f.Put(t.Context(), "packs/a", data))
		holds(t, f, "packs/a", data)
	}
	if left, _ := os.ReadDir(dir + "/packs"); len(left) != 1 {
		t.Errorf("left %v", left)
	}
}

// Without requests in flight, each piece would cost a round trip.
func TestATransferDoesNotWaitForEachReply(t *testing.T) {
	t.Parallel()
	var waiting sync.WaitGroup
	waiting.Add(inFlight)
	must(t, inPieces(t.Context(), make([]byte, inFlight*pieceSize), 0, func(p []byte, _ int64) (int, error) {
		waiting.Done()
		waiting.Wait()
		return len(p), nil
	}))
}

func TestRefusalsNameTheirCause(t *testing.T) {
	t.Parallel()
	ctx, dir, server := t.Context(), t.TempDir(), sftptest.New(t)
	must(t, os.WriteFile(dir+"/file", nil, 0o600), os.MkdirAll(dir+"/store/packs/folder", 0o700))
	_, err := dial(t, server.URL(dir+"/absent/store")).Lock(ctx, "test")
	says(t, err, "mount its drive")
	_, err = dial(t, server.URL(dir+"/file")).Lock(ctx, "test")
	says(t, err, "give a folder")
	_, err = dial(t, sftptest.New(t, "-R").URL(dir+"/store")).Lock(ctx, "test")
	says(t, err, "permission denied")
	if err := dial(t, server.URL(dir+"/store")).ReadAt(ctx, "packs/folder", make([]byte, 1), 0); !errors.Is(err, syscall.EIO) {
		t.Errorf("a read that fails on the server gives %v", err)
	}
}

func TestAStoreWhoseDriveHasGoneIsNotMadeAgain(t *testing.T) {
	t.Parallel()
	dir := t.TempDir() + "/store"
	must(t, os.Mkdir(dir, 0o700), os.WriteFile(dir+"/config", nil, 0o600))
	f := dial(t, sftptest.New(t).URL(dir))
	holds(t, f, "config", nil)
	must(t, os.RemoveAll(dir))
	if _, err := f.Lock(t.Context(), "test"); err == nil {
		t.Error("it was locked")
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("it was made again")
	}
}

func TestAReaderReconnectsAndAWriterDoesNot(t *testing.T) {
	t.Parallel()
	server := sftptest.New(t)
	f, data := dial(t, server.URL(t.TempDir())), storagetest.Bytes(1, 100_000)
	must(t, f.Put(t.Context(), "config", data))
	cutAtNextRead := func() {
		var used atomic.Bool
		server.SetHook(func(r sftptest.Request) bool { return r.Type() != sftptest.Read || used.Swap(true) })
	}
	cutAtNextRead()
	holds(t, f, "config", data)

	unlock, err := f.Lock(t.Context(), "test")
	must(t, err)
	cutAtNextRead()
	_, err = f.Get(t.Context(), "config", storage.MaxFile)
	says(t, err, "lost the connection")
	says(t, f.Put(t.Context(), "config", nil), "lost the connection")
	unlock()
	holds(t, f, "config", data)
}

func TestASilentServerHoldsNobodyUp(t *testing.T) {
	t.Parallel()
	server := sftptest.New(t)
	f := dial(t, server.URL(t.TempDir()))
	c, err := f.conns.Get(t.Context())
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	server.SetHook(func(sftptest.Request) bool {
		cancel()
		<-t.Context().Done()
		return false
	})
	if _, err := f.Get(ctx, "config", 1); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled read gives %v", err)
	}
	c.setSilence(10 * time.Millisecond)
	_, err = c.list(t.Context(), ".")
	says(t, err, "no answer for 10ms")
}

func TestTheStampStandsOnlyWhileTheLogDoes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	f := dial(t, sftptest.New(t).URL(dir))
	stamp := func() string {
		text, err := f.stamp(t.Context())
		must(t, err)
		return text
	}
	absent := stamp()
	must(t, f.Put(t.Context(), "log/a", nil), os.Chtimes(dir+"/log", time.Time{}, time.Now().Add(-time.Hour)))
	fresh := stamp()
	f.logTime.Load().at = time.Now().Add(-10 * time.Second)
	standing := stamp()
	if absent != "" || fresh != "" || standing == "" || stamp() != standing {
		t.Errorf("the stamps are %q, %q and %q", absent, fresh, standing)
	}
	if must(t, f.Put(t.Context(), "log/b", nil)); stamp() == standing {
		t.Error("it has stood through a commit")
	}
}

// The writer has checked its lease, and is suspended with its rename on the way.
func TestARenameThatComesAfterATakeoverFails(t *testing.T) {
	t.Parallel()
	host, _ := os.Hostname()
	for _, local := range []bool{false, true} {
		server, dir := sftptest.New(t), t.TempDir()
		f := dial(t, server.URL(dir))
		var rival storage.Backend = dial(t, sftptest.New(t).URL(dir))
		if local {
			rival = storage.NewFolder(dir)
		}
		// No process has that number, so the rival does not wait.
		unlock, err := f.Lock(t.Context(), "test (process 99999999 on "+host+", since now)")
		must(t, err)
		server.SetHook(func(r sftptest.Request) bool {
			if bytes.Contains(r, []byte("posix-rename@")) {
				release, err := rival.Lock(t.Context(), "the rival")
				if err != nil {
					return false
				}
				t.Cleanup(release)
			}
			return true
		})
		says(t, f.Put(t.Context(), "log/late", nil), "another writer took over: the store is in use by the rival")
		if left, _ := os.ReadDir(dir + "/log"); len(left) > 0 {
			t.Errorf("the log holds %v", left)
		}
		unlock()
	}
}
