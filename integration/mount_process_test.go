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
	r.Must(err)
	for _, process := range processes {
		if line, _ := os.ReadFile(process + "/cmdline"); strings.HasSuffix(string(line), "\x00"+path+"\x00") {
			found = append(found, process)
		}
	}
	return found
}

func TestMountInTheBackground(t *testing.T) {
	r := newMountRig(t, harness.Tree{"a": "one"})
	r.Setenv("YESTERFS_PASSWORD", "open sesame")
	const store = `my, odd\ "store"`
	r.MustRun("init", store, "--encrypt")
	r.MustRun("backup", "source", store)
	dir := r.Path("new/mount point")
	// This returns only if the server holds none of the pipes.
	r.MustTool("sh", "-c", `yesterfs mount "$0" "$1" 7>&1`, store, dir)
	r.wantFile(filepath.Join(dir, "latest/a"), "one")
	if got := r.MustTool("findmnt", "-no", "FSTYPE,SOURCE", dir); got != "fuse.yesterfs "+r.Path(store)+"\n" {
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
	r.Refuses(1, []string{"already mounted"}, "mount", store, dir)

	inside, err := os.Open(filepath.Join(dir, "latest"))
	r.Must(err)
	r.Refuses(1, []string{fmt.Sprintf("(process %d)", os.Getpid())}, "unmount", dir)
	r.Must(inside.Close(), os.Symlink("new", r.Path("shortcut")))
	r.MustRun("unmount", "shortcut/mount point/")
	harness.Eventually(t, "the server to end", func() bool { return len(r.servers(dir)) == 0 })
	r.Refuses(1, []string{"nothing is mounted"}, "unmount", dir)
	r.Refuses(1, []string{"not a yesterfs mount"}, "unmount", "source")

	r.Setenv("YESTERFS_PASSWORD", "wrong")
	r.Refuses(1, []string{"password"}, "mount", store, dir, "--wait")
}

func TestLazyUnmountLetsTheLastUserFinish(t *testing.T) {
	r, m := mountedRig(t, harness.Tree{"a": "one"})
	inside, err := os.OpenRoot(m.Path("latest"))
	r.Must(err)
	r.MustRun("unmount", "--lazy", m.Dir)
	if got, err := inside.ReadFile("a"); string(got) != "one" || harness.IsMounted(t, m.Dir) {
		t.Errorf("got %q, %v, or it is still mounted", got, err)
	}
	next := r.MountAt("store", m.Dir)
	m.Unmount() // It must leave its successor alone.
	r.wantFile(next.Path("latest/a"), "one")
	r.Must(inside.Close())
}

func TestMountRefusesBadPlaces(t *testing.T) {
	r := newMountRig(t, harness.Tree{"a": "one"})
	r.backup("2009-07-20 12:00")
	r.Must(os.Symlink("store", r.Path("alias")), os.Mkdir(r.Path("empty"), 0o755))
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
		r.Refuses(1, []string{c.message}, "mount", c.store, c.dir)
		r.Refuses(1, []string{c.message}, "mount", "--foreground", c.store, c.dir)
	}
	r.Refuses(2, []string{"not an option"}, "mount", "store", "empty", "-o", "ro,alow_other")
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
		r.Must(err, m.Process.Signal(signal))
		if code := m.Wait(); code != 0 || harness.IsMounted(t, m.Dir) {
			t.Errorf("after %v: exit %d, or still mounted", signal, code)
		}
		inside.Close()
	}
}

func TestKilledMountLeavesNoDeadMountPoint(t *testing.T) {
	r, m := mountedRig(t, harness.Tree{"a": "one"})
	r.Must(m.Process.Kill())
	m.Wait()
	harness.Eventually(t, "the mount point to be cleared", func() bool { return !harness.IsMounted(t, m.Dir) })

	// Without its guard the mount stays dead, until the next mount or unmount.
	killWithGuard := func() {
		m = r.MountAt("store", m.Dir)
		r.wantFile(m.Path("latest/a"), "one")
		var guard int
		_, err := fmt.Sscan(r.MustTool("ps", "-o", "pid=", "--ppid", fmt.Sprint(m.Process.Pid)), &guard)
		r.Must(err)
		r.Must(syscall.Kill(guard, syscall.SIGKILL), m.Process.Kill())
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
	r.Must(m.Process.Signal(syscall.SIGSTOP))
	r.write(harness.Tree{"a": "two"})
	r.backup("2009-07-21 12:00")
	r.MustRun("prune", "store", "--keep-last", "1")
	r.Must(m.Process.Signal(syscall.SIGCONT))
	r.awaitNames(m.Dir, "2009-07-21", "checkpoints", "history", "latest", "points")
	r.wantFile(m.Path("2009-07-21/a"), "two")
}

func TestMountWaitsForItsStoreAndTellsSystemd(t *testing.T) {
	r := newMountRig(t, harness.Tree{"a": "one"})
	r.backup("2009-07-20 12:00")
	systemd, err := net.ListenPacket("unixgram", r.Path("notify"))
	r.Must(err)
	defer systemd.Close()
	await := func(state string) {
		r.Must(systemd.SetDeadline(time.Now().Add(time.Minute)))
		for message := make([]byte, 200); !strings.HasPrefix(string(message), state); {
			_, _, err := systemd.ReadFrom(message)
			r.Must(err)
		}
	}
	r.Setenv("NOTIFY_SOCKET", r.Path("notify"))
	server := r.Command("mount", "--foreground", "--wait", "drive", "mnt")
	r.Must(server.Start())
	defer func() { r.Must(server.Process.Signal(syscall.SIGTERM), server.Wait()) }()
	await("STATUS=Waiting")
	r.Must(os.Rename(r.Path("store"), r.Path("drive")))
	await("READY=1")
	r.wantFile(r.Path("mnt/latest/a"), "one")
}

func TestMountDoesNotWaitForAMalformedLocation(t *testing.T) {
	t.Parallel()
	for location, says := range map[string]string{"centre:": "not a remote location", "s3://": "s3://bucket", "s3:bucket": "s3://bucket"} {
		mustSay(t, harness.New(t).Expect(2, "mount", "--foreground", "--wait", location, "mnt").Stderr, says)
	}
}
