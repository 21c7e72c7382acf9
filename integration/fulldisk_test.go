package integration

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// rerunAsRoot runs a test again in a user namespace, where it may mount, and
// reports whether that was needed.
func rerunAsRoot(t *testing.T) bool {
	if os.Geteuid() == 0 {
		return false
	}
	if output, err := exec.Command("unshare", "-rm", "true").CombinedOutput(); err != nil {
		harness.Unavailable(t, "a tmpfs needs root or a user namespace: %v: %s", err, output)
	}
	cmd := exec.Command("unshare", "-rm", os.Args[0], "-test.run", "^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), "YESTERFS_BINARY="+harness.Binary(t))
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
	return true
}

// smallDisk mounts a tmpfs, which the Env unmounts.
func (l *ledger) smallDisk(name string, size int) string {
	dir := l.Path(name)
	if err := errors.Join(os.Mkdir(dir, 0o755), syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprint("size=", size))); err != nil {
		harness.Unavailable(l.t, "cannot mount a tmpfs: %v", err)
	}
	return dir
}

func (l *ledger) freeBytes(dir string) int {
	var st syscall.Statfs_t
	if err := syscall.Statfs(dir, &st); err != nil {
		l.t.Fatal(err)
	}
	return int(st.Bavail) * int(st.Bsize)
}

// fill leaves just so many bytes free on a disk.
func (l *ledger) fill(dir string, leave int) {
	if err := os.RemoveAll(filepath.Join(dir, "ballast")); err != nil {
		l.t.Fatal(err)
	}
	harness.WriteTree(l.t, dir, harness.Tree{"ballast": strings.Repeat("x", l.freeBytes(dir)-leave)})
}

// newCrampedLedger has four points on a small disk, and a temporary folder without
// a free byte. Each point has a file of its own; with edits, the others change too.
func newCrampedLedger(t *testing.T, edits bool) (l *ledger, disk string) {
	l = newLedger(t, 1, 1<<20, 200<<10, 5000)
	disk, l.store = l.smallDisk("disk", 16<<20), "disk/store"
	tmp := l.smallDisk("tmp", 4096)
	l.fill(tmp, 0)
	l.Setenv("TMPDIR", tmp)
	for range 4 {
		if l.backup(); edits {
			l.edit()
		}
		l.write("file1", l.noise(200<<10))
	}
	return l, disk
}

// backupOrRunOut tries a backup, and reports whether there was room for all of it.
func (l *ledger) backupOrRunOut() bool {
	l.t.Helper()
	point, args := l.nextBackup()
	r := l.Run(args...)
	if r.Code != 0 && (r.Code != 1 || !strings.Contains(r.Stderr, "no space left") || !strings.Contains(r.Stderr, l.store)) {
		l.t.Fatalf("exit %d, and the full disk is not named:\n%s", r.Code, r.Stderr)
	}
	after := maps.Clone(l.points)
	if after[point] = maps.Clone(l.live); r.Code == 0 || strings.Contains(r.Stderr, "safely stored") {
		l.points = after
	}
	l.check(after)
	l.MustRun("verify", l.store)
	return r.Code == 0
}

func TestFullDiskStopsABackupAtAnyStageWithoutHarm(t *testing.T) {
	t.Parallel()
	if rerunAsRoot(t) {
		return
	}
	l, disk := newCrampedLedger(t, true)
	failures := 0
	for room := 0; ; room += 4096 + room/2 {
		if l.fill(disk, room); l.backupOrRunOut() {
			break
		}
		failures++
	}
	if failures == 0 {
		t.Error("a backup needed no room")
	}
}

func (l *ledger) pruneOnAFullDisk(disk string, points ...string) {
	l.t.Helper()
	if l.fill(disk, 0); l.backupOrRunOut() {
		l.t.Fatal("a backup needed no room")
	}
	l.fill(disk, 0)
	args := []string{"prune", l.store}
	for _, point := range points {
		args = append(args, "--point", point)
		delete(l.points, point)
	}
	l.MustRun(args...)
	// Each point had a file of 200 KiB to itself.
	if free, want := l.freeBytes(disk), len(points)*150<<10; free < want {
		l.t.Errorf("the prune has freed %d bytes, want %d", free, want)
	}
	l.check(nil)
	l.MustRun("verify", l.store)
}

func TestFullDiskCanBePruned(t *testing.T) {
	t.Parallel()
	if rerunAsRoot(t) {
		return
	}
	l, disk := newCrampedLedger(t, false)
	l.pruneOnAFullDisk(disk, l.names()[1])
	l.pruneOnAFullDisk(disk, l.names()[1])
	l.fill(disk, 4<<20)
	l.backup()
	l.check(nil)
}

// Without room to copy one pack, a small store cannot drop the dead part of it.
func TestFullDiskPruneSaysHowMuchRoomItNeeds(t *testing.T) {
	t.Parallel()
	if rerunAsRoot(t) {
		return
	}
	l, disk := newCrampedLedger(t, false)
	l.fill(disk, 0)
	if r := l.Expect(1, "prune", l.store, "--keep-last", "3"); !strings.Contains(r.Stderr, "points are removed") || !strings.Contains(r.Stderr, "MiB of room") {
		t.Errorf("prune says %s", r.Stderr)
	}
	delete(l.points, l.names()[0])
	l.check(nil)
	l.fill(disk, 2<<20)
	l.MustRun("prune", l.store, "--keep-last", "3")
	if free := l.freeBytes(disk); free < 2<<20+100<<10 {
		t.Errorf("only %d bytes are free", free)
	}
	l.check(nil)
}

// A mount keeps the index open, so deleting that frees nothing.
func TestFullDiskCanBePrunedUnderAMount(t *testing.T) {
	t.Parallel()
	if harness.RequireFUSE(t); rerunAsRoot(t) {
		return
	}
	l, disk := newCrampedLedger(t, false)
	mount := l.Mount(l.store)
	names := l.names()
	harness.ReadFile(t, mount.Path("points", names[3], "file2"))
	l.pruneOnAFullDisk(disk, names[1], names[2])
	for point, want := range l.points {
		if !maps.Equal(harness.ReadTree(t, mount.Path("points", point)), want) {
			t.Errorf("the mount shows %s wrongly", point)
		}
	}
}
