package integration

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// stall stops the share's server until the test ends, or resume is called.
func (s share) stall(t *testing.T, env *harness.Env) (resume func()) {
	env.Must(syscall.Statfs(s.Dir, new(syscall.Statfs_t))) // The mount appears before its server has started.
	pid, err := strconv.Atoi(strings.TrimSpace(harness.ReadFile(t, filepath.Join(s.Backing, "pid"))))
	env.Must(err)
	env.Must(syscall.Kill(pid, syscall.SIGSTOP))
	resume = func() { _ = syscall.Kill(pid, syscall.SIGCONT) } // It may have ended since.
	t.Cleanup(resume)
	return resume
}

// startUntilItSays runs the program until a line on its standard error holds the text, and returns the lines after that.
func startUntilItSays(t *testing.T, cmd *exec.Cmd, text string) *bufio.Scanner {
	t.Helper()
	stderr, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	lines := bufio.NewScanner(stderr)
	awaitLine(t, lines, text)
	return lines
}

func awaitLine(t *testing.T, lines *bufio.Scanner, text string) {
	t.Helper()
	for lines.Scan() {
		if strings.Contains(lines.Text(), text) {
			return
		}
	}
	t.Fatalf("the program ended without saying %q", text)
}

func TestSourceShareThatIsLeftOutIsNeverTouched(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	s := newShare(t, env, "source/nas")
	harness.WriteTree(t, env.Path("source"), harness.Tree{"letter": "hello"})
	s.stall(t, env)
	for _, flags := range [][]string{{"--exclude", "/nas"}, {"--exclude", "nas/"}, {"--only", "letter"}, {"-x"}} {
		if r := backUp(t, env, append(flags, "source", "store")...); r.said != "" {
			t.Errorf("%s: %s", flags, r.said)
		}
		env.MustRun("verify", "store", "--source", "source")
	}
	expectLatest(t, env, harness.Tree{"letter": "hello", "nas/": ""})
}

func TestSourceShareThatHasStalledIsNamedAndASignalEndsTheRun(t *testing.T) {
	t.Parallel()
	for _, source := range []string{"source", "source/nas"} {
		t.Run(source, func(t *testing.T) {
			t.Parallel()
			env := harness.New(t)
			s := newShare(t, env, "source/nas")
			env.MustRun("backup", source, "store")
			s.stall(t, env)
			cmd := env.Command("backup", source, "store")
			startUntilItSays(t, cmd, "source/nas: its filesystem does not answer")
			env.Must(cmd.Process.Signal(syscall.SIGTERM))
			if _ = cmd.Wait(); harness.ExitCode(cmd.ProcessState) != 128+int(syscall.SIGTERM) {
				t.Errorf("the backup ends with %v", cmd.ProcessState)
			}
			env.MustRun("checkpoint", "store", "unlocked")
		})
	}
}

// The kernel keeps a process whose request a FUSE server holds, so here it can only let go of the store.
func TestSourceShareThatStallsMidwayIsNamedAndASignalFreesTheStore(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	s := newShare(t, env, "source/nas")
	env.MustRun("backup", "source", "store")
	resume := s.stall(t, env)
	cmd := env.Command("backup", "source", "store")
	cmd.Env = append(cmd.Env, "PATH=/nonexistent") // Without stat to ask first, the backup itself meets the stall.
	lines := startUntilItSays(t, cmd, "its filesystem does not answer")
	env.Must(cmd.Process.Signal(syscall.SIGTERM))
	awaitLine(t, lines, "interrupted")
	env.MustRun("checkpoint", "store", "unlocked")
	resume()
	_ = cmd.Wait() // It ends by the signal.
	if points := env.MustRun("points", "store").Stdout; strings.Count(points, "\n") != 1 {
		t.Errorf("the points are:\n%s", points)
	}
}

// folderDrive is a drive that keeps its files while it is not mounted.
var folderDrive = harness.Filesystem{Name: "a bind mount", Mount: `mount --bind a "$1"`}

func TestSourceDriveThatIsAbsentIsNamedAndKeepsItsFiles(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	drive := env.NewDrive(folderDrive, env.Path("source/Photos"))
	tree := harness.Tree{"letter": "hello", "Photos/2009/1.jpg": "sea"}
	harness.WriteTree(t, env.Path("source"), tree)
	env.MustRun("backup", "source", "store")
	env.VerifyAtEnd("store")
	drive.Unmount()
	for range 2 {
		env.Refuses(3, []string{"Photos: the drive", "absent", "--allow-empty"}, "backup", "source", "store", "-q")
		expectLatest(t, env, tree)
	}
	drive.Mount()
	if r := backUp(t, env, "source", "store"); r.BytesRead > 0 || r.changes() > 0 || r.said != "" {
		t.Errorf("with the drive back: %+v", r)
	}
	drive.Unmount()
	if r := backUp(t, env, "source", "store", "--dry-run", "--exclude", "Photos"); r.Deleted != 3 || strings.Contains(r.said, "absent") {
		t.Errorf("with the drive excluded: %+v", r)
	}
	if r := backUp(t, env, "source", "store", "--dry-run", "--allow-empty"); r.Deleted != 2 {
		t.Errorf("with --allow-empty: %+v", r)
	}
	// A desktop removes the mount point too.
	env.Must(os.Remove(drive.Dir))
	for _, warnings := range []int{1, 0} {
		if r := backUp(t, env, "source", "store"); strings.Count(r.said, "Photos: the drive") != warnings {
			t.Errorf("without the mount point: %+v", r)
		}
	}
}

func TestSourcePseudoFilesystemsAreKeptEmpty(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	for _, name := range []string{"proc", "sys", "dev/pts"} {
		env.NewDrive(harness.Filesystem{Name: name, Mount: "mount --bind /" + name + ` "$1"`}, env.Path("source/chroot", name))
	}
	harness.WriteTree(t, env.Path("source"), harness.Tree{"chroot/etc/hostname": "box"})
	env.MustRun("backup", "source", "store")
	expectLatest(t, env, harness.Tree{"chroot/etc/hostname": "box", "chroot/proc/": "", "chroot/sys/": "", "chroot/dev/pts/": ""})
}

func TestSourceFoldersThatAreSelectedEachStayOnTheirFilesystem(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	for _, dir := range []string{"source/srv/home", "source/srv/home/usb", "source/etc/secrets"} {
		env.NewDrive(tmpfs, env.Path(dir))
	}
	harness.WriteTree(t, env.Path("source"), harness.Tree{
		"etc/fstab": "a", "etc/secrets/key": "b", "srv/home/ann": "c", "srv/home/usb/film": "d", "srv/www/index": "e", "var/log": "f",
	})
	env.MustRun("backup", "source", "store", "-x", "--only", "etc", "--only", "srv/home")
	expectLatest(t, env, harness.Tree{"etc/fstab": "a", "etc/secrets/": "", "srv/home/ann": "c", "srv/home/usb/": ""})
}

var tmpfs = harness.Filesystem{Name: "tmpfs", Mount: `mount -t tmpfs none "$1"`}
