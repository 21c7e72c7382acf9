package integration

import (
	"fmt"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// servers returns the /proc folders of the processes whose command line names a path.
func (r mountRig) servers(path string) (found []string) {
	processes, err := filepath.Glob("/proc/[0-9]*")
	r.must(err)
	for _, process := range processes {
		if line, _ := os.ReadFile(process + "/cmdline"); strings.HasSuffix(string(line), "\x00"+path+"\x00") {
			found = append(found, process)
		}
	}
	return found
}

func (r mountRig) refuses(code int, message string, args ...string) {
	r.t.Helper()
	if said := r.Expect(code, args...).Stderr; !strings.Contains(said, message) {
		r.t.Errorf("yesterfs %q said %q, want %q", args, said, message)
	}
}

func TestMountInTheBackground(t *testing.T) {
	r := newMountRig(t, harness.Tree{"a": "one"})
	r.Setenv("YESTERFS_PASSWORD", "open sesame")
	const store = `my, odd\ "store"`
	r.MustRun("init", store, "--encrypt")
	r.MustRun("backup", "source", store)
	dir := r.Path("new/mount point")
	// This returns only if the server holds none of the pipes.
	r.tool("sh", "-c", `yesterfs mount "$0" "$1" 7>&1`, store, dir)
	r.wantFile(filepath.Join(dir, "latest/a"), "one")
	if got := r.tool("findmnt", "-no", "FSTYPE,SOURCE", dir); got != "fuse.yesterfs "+r.Path(store)+"\n" {
		t.Errorf("findmnt shows %q", got)
	}
	servers := r.servers(dir)
	if len(servers) != 1 {
		t.Fatalf("the servers are %q", servers)
	}
	if cwd, _ := os.Readlink(servers[0] + "/cwd"); cwd != "/" {
		t.Errorf("the server stays in %s", cwd)
	}
	if strings.Contains(harness.ReadFile(t, servers[0]+"/cmdline")+harness.ReadFile(t, servers[0]+"/environ"), "sesame") {
		t.Error("the server shows the password")
	}
	r.refuses(1, "already mounted", "mount", store, dir)

	inside, err := os.Open(filepath.Join(dir, "latest"))
	r.must(err)
	r.refuses(1, fmt.Sprintf("(process %d)", os.Getpid()), "unmount", dir)
	r.must(inside.Close(), os.Symlink("new", r.Path("shortcut")))
	r.MustRun("unmount", "shortcut/mount point/")
	harness.Eventually(t, "the server to end", func() bool { return len(r.servers(dir)) == 0 })
	r.refuses(1, "nothing is mounted", "unmount", dir)
	r.refuses(1, "not a yesterfs mount", "unmount", "source")

	r.Setenv("YESTERFS_PASSWORD", "wrong")
	r.refuses(1, "password", "mount", store, dir, "--wait")
}

func TestLazyUnmountLetsTheLastUserFinish(t *testing.T) {
	r, m := mountedRig(t, harness.Tree{"a": "one"})
	inside, err := os.OpenRoot(m.Path("latest"))
	r.must(err)
	r.MustRun("unmount", "--lazy", m.Dir)
	if got, err := inside.ReadFile("a"); string(got) != "one" || harness.IsMounted(t, m.Dir) {
		t.Errorf("got %q, %v, or it is still mounted", got, err)
	}
	next := r.MountAt("store", m.Dir)
	m.Unmount() // It must leave its successor alone.
	r.wantFile(next.Path("latest/a"), "one")
	r.must(inside.Close())
}

func TestMountRefusesBadPlaces(t *testing.T) {
	r := newMountRig(t, harness.Tree{"a": "one"})
	r.backup("2009-07-20 12:00")
	r.must(os.Symlink("store", r.Path("alias")), os.Mkdir(r.Path("empty"), 0o755))
	before := harness.Snap(t, r.Dir)
	for _, c := range []struct{ store, dir, message string }{
		{"store", "store", "is the store itself"},
		{"store", "alias", "is the store itself"},
		{"alias", "store/new", "inside the store"},
		{"store", "alias/packs", "inside the store"},
		{"store", ".", "holds the store"},
		{"store", "source", "not empty"},
		{"store", "source/a", "not a folder"},
		{"empty", "store", "swapped"},
		{"missing", "new/folder", "no store"},
		{"source", "empty", "not a yesterfs store"},
	} {
		r.refuses(1, c.message, "mount", c.store, c.dir)
		r.refuses(1, c.message, "mount", "--foreground", c.store, c.dir)
	}
	r.refuses(2, "not an option", "mount", "store", "empty", "-o", "ro,alow_other")
	before.Compare(t, r.Dir)
}

func TestMountEndsOnASignalWhileInUse(t *testing.T) {
	// Under nohup the server would inherit an ignored SIGHUP; a handled one is not inherited.
	if signal.Ignored(syscall.SIGHUP) {
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	}
	r := newMountRig(t, harness.Tree{"a": "one"})
	r.backup("2009-07-20 12:00")
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP} {
		m := r.Mount("store")
		inside, err := os.Open(m.Path("latest"))
		r.must(err, m.Process.Signal(signal))
		if code := m.Wait(); code != 0 || harness.IsMounted(t, m.Dir) {
			t.Errorf("after %v: exit %d, or still mounted", signal, code)
		}
		inside.Close()
	}
}

func TestKilledMountLeavesNoDeadMountPoint(t *testing.T) {
	r, m := mountedRig(t, harness.Tree{"a": "one"})
	r.must(m.Process.Kill())
	m.Wait()
	harness.Eventually(t, "the mount point to be cleared", func() bool { return !harness.IsMounted(t, m.Dir) })

	// Without its guard the mount stays dead, until the next mount or unmount.
	killWithGuard := func() {
		m = r.MountAt("store", m.Dir)
		r.wantFile(m.Path("latest/a"), "one")
		var guard int
		_, err := fmt.Sscan(r.tool("ps", "-o", "pid=", "--ppid", fmt.Sprint(m.Process.Pid)), &guard)
		r.must(err)
		r.must(syscall.Kill(guard, syscall.SIGKILL), m.Process.Kill())
		if m.Wait(); !harness.IsMounted(t, m.Dir) {
			t.Fatal("the dead mount has gone by itself")
		}
	}
	killWithGuard()
	killWithGuard()
	r.MustRun("unmount", m.Dir)
	if harness.IsMounted(t, m.Dir) {
		t.Error("a dead mount is left")
	}
}

func TestStoppedMountHoldsUpNoWriter(t *testing.T) {
	r, m := mountedRig(t, harness.Tree{"a": "one"})
	r.wantFile(m.Path("latest/a"), "one")
	r.must(m.Process.Signal(syscall.SIGSTOP))
	r.write(harness.Tree{"a": "two"})
	r.backup("2009-07-21 12:00")
	r.MustRun("prune", "store", "--keep-last", "1")
	r.must(m.Process.Signal(syscall.SIGCONT))
	r.awaitNames(m.Dir, "2009-07-21", "checkpoints", "history", "latest", "points")
	r.wantFile(m.Path("2009-07-21/a"), "two")
}

func TestMountWaitsForItsStoreAndTellsSystemd(t *testing.T) {
	r := newMountRig(t, harness.Tree{"a": "one"})
	r.backup("2009-07-20 12:00")
	systemd, err := net.ListenPacket("unixgram", r.Path("notify"))
	r.must(err)
	defer systemd.Close()
	await := func(state string) {
		r.must(systemd.SetDeadline(time.Now().Add(time.Minute)))
		for message := make([]byte, 200); !strings.HasPrefix(string(message), state); {
			_, _, err := systemd.ReadFrom(message)
			r.must(err)
		}
	}
	r.Setenv("NOTIFY_SOCKET", r.Path("notify"))
	server := r.Command("mount", "--foreground", "--wait", "drive", "mnt")
	r.must(server.Start())
	defer func() { r.must(server.Process.Signal(syscall.SIGTERM), server.Wait()) }()
	await("STATUS=Waiting")
	r.must(os.Rename(r.Path("store"), r.Path("drive")))
	await("READY=1")
	r.wantFile(r.Path("mnt/latest/a"), "one")
}
