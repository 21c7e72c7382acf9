package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// patience bounds a wait that should be short. It only turns a hang into a failure.
const patience = 60 * time.Second

// Unavailable skips a test for want of something, or fails it under CI.
func Unavailable(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// RequireFUSE calls Unavailable unless this user can mount.
func RequireFUSE(t testing.TB) {
	t.Helper()
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		Unavailable(t, "cannot mount: %v", err)
	}
	device.Close()
	if os.Geteuid() != 0 {
		RequireTool(t, "fusermount3")
	}
}

// RequireTool calls Unavailable unless a program is installed.
func RequireTool(t testing.TB, name string) {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		Unavailable(t, "%v", err)
	}
}

// Eventually waits until done reports true, and stops the test if it never does.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > patience {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Mount is a running "yesterfs mount --foreground".
type Mount struct {
	// Dir is the mount point.
	Dir string
	// Process is the server, for tests that signal it.
	Process *os.Process

	t      testing.TB
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

// Mount serves a store on a new folder, from a child process, until the test ends.
func (e *Env) Mount(store string, flags ...string) *Mount {
	e.t.Helper()
	dir, err := os.MkdirTemp(e.root, "mount-")
	if err == nil && e.user != nil {
		err = os.Chown(dir, Nobody, Nobody)
	}
	if err != nil {
		e.t.Fatal(err)
	}
	return e.MountAt(store, dir, flags...)
}

// MountAt is Mount on a given folder, whose path is absolute.
func (e *Env) MountAt(store, dir string, flags ...string) *Mount {
	t := e.t
	t.Helper()
	RequireFUSE(t)
	log, err := os.CreateTemp(e.root, "mount-*.log")
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	cmd := e.Command(append([]string{"mount", "--foreground", store, dir}, flags...)...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	m := &Mount{Dir: dir, Process: cmd.Process, t: t, cmd: cmd, log: log.Name(), exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // Wait reports the status.
		close(m.exited)
	}()
	t.Cleanup(func() {
		m.Unmount()
		if output := m.Output(); strings.Contains(output, "DATA RACE") || strings.Contains(output, "panic") || t.Failed() && output != "" {
			t.Errorf("the mount of %s said:\n%s", store, output)
		}
	})
	Eventually(t, "the mount", func() bool {
		if m.hasExited() {
			t.Fatalf("yesterfs mount %s exited %d", store, m.Wait())
		}
		// A dead mount may still lie on the folder; it fails statfs.
		return IsMounted(t, dir) && syscall.Statfs(dir, new(syscall.Statfs_t)) != syscall.ENOTCONN
	})
	return m
}

// Path returns the absolute path of a name in the mount.
func (m *Mount) Path(names ...string) string { return filepath.Join(m.Dir, filepath.Join(names...)) }

// Output returns what the server has written so far, on both streams.
func (m *Mount) Output() string {
	output, err := os.ReadFile(m.log)
	if err != nil {
		m.t.Error(err)
	}
	return string(output)
}

// Wait waits for the server to end, and returns its exit code.
func (m *Mount) Wait() int {
	m.t.Helper()
	select {
	case <-m.exited:
	case <-time.After(patience):
		m.t.Errorf("the server of %s did not end", m.Dir)
		_ = m.Process.Kill() // It may have ended just now.
		<-m.exited
	}
	return ExitCode(m.cmd.ProcessState)
}

// Unmount stops the server with SIGTERM, unless it has ended, and expects exit 0.
func (m *Mount) Unmount() {
	m.t.Helper()
	if m.hasExited() {
		return
	}
	// The server may be stopped, or may have ended just now.
	_ = m.Process.Signal(syscall.SIGTERM)
	_ = m.Process.Signal(syscall.SIGCONT)
	if code := m.Wait(); code != 0 {
		m.t.Errorf("the server of %s exited %d", m.Dir, code)
	}
}

func (m *Mount) hasExited() bool {
	select {
	case <-m.exited:
		return true
	default:
		return false
	}
}

// IsMounted reports whether something is mounted on dir, without touching it.
func IsMounted(t testing.TB, dir string) bool {
	t.Helper()
	return slices.Contains(mountPoints(t), dir)
}

// UnmountAll detaches whatever is still mounted below root.
func UnmountAll(t testing.TB, root string) {
	t.Helper()
	for _, dir := range slices.Backward(mountPoints(t)) {
		if !strings.HasPrefix(dir, root+"/") || syscall.Unmount(dir, syscall.MNT_DETACH) == nil {
			continue
		}
		if output, err := exec.Command("fusermount3", "-uz", dir).CombinedOutput(); err != nil && IsMounted(t, dir) {
			t.Errorf("cannot unmount %s: %v\n%s", dir, err, output)
		}
	}
}

func mountPoints(t testing.TB) []string {
	t.Helper()
	table, err := os.ReadFile("/proc/self/mounts")
	if err != nil {
		t.Fatal(err)
	}
	var dirs []string
	for line := range strings.Lines(string(table)) {
		dir := strings.Split(line, " ")[1]
		// The table writes a space as \040, as Go does.
		if plain, err := strconv.Unquote(`"` + strings.ReplaceAll(dir, `"`, `\"`) + `"`); err == nil {
			dir = plain
		}
		dirs = append(dirs, dir)
	}
	return dirs
}
