package integration

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func (d *desk) move(from, to string) {
	d.t.Helper()
	if err := os.Rename(d.Path(from), d.Path(to)); err != nil {
		d.t.Fatal(err)
	}
}

func (d *desk) expectPoints(want int) {
	d.t.Helper()
	if list := d.MustRun("points", "store", "--json").Stdout; strings.Count(list, `"name"`) != want {
		d.t.Errorf("want %d points:\n%s", want, list)
	}
}

// startUntilRetry starts a service, and returns when it has said that it tries again.
func (d *desk) startUntilRetry(end string) (cmd *exec.Cmd, wait func() int) {
	d.t.Helper()
	cmd = d.unitCommand(end)
	stderr, err := cmd.StderrPipe()
	if err != nil || cmd.Start() != nil {
		d.t.Fatalf("cannot start %s", cmd)
	}
	d.t.Cleanup(func() { _ = cmd.Process.Kill() })
	if line, _ := bufio.NewReader(stderr).ReadString('\n'); !strings.Contains(line, "trying again") {
		d.t.Fatalf("the unit said %q", line)
	}
	return cmd, func() int {
		_, _ = io.Copy(io.Discard, stderr)
		_ = cmd.Wait() // The code says it all.
		return harness.ExitCode(cmd.ProcessState)
	}
}

func TestNightWithTheDriveUnplugged(t *testing.T) {
	d := newSetupDesk(t)
	d.setUp("--retry-for", "1s", "--keep-last", "1")
	d.move("store", "unplugged")
	mustSay(t, d.runUnit(1, "backup.service").Stderr, "the scheduled backup failed", d.Path("store"))
	mustSay(t, d.calls("notify-send"), "The scheduled backup failed", d.Path("store"))
	mustSay(t, d.Expect(1, "status", "store").Stdout, "FAILED", "scheduled backup")
	mustSay(t, d.Expect(1, "setup", "source", "store", "mnt").Stderr, "plug its drive in")
	d.expectAbsent("store")

	// The store may be the drive's top, which leaves an empty folder.
	harness.WriteTree(t, d.Dir, harness.Tree{"store/": ""})
	d.runUnit(1, "backup.service")
	if err := os.Remove(d.Path("store")); err != nil {
		t.Fatal(err)
	}
	d.calls("notify-send")

	d.move("unplugged", "store")
	d.runUnit(0, "verify.service")
	mustSay(t, d.Run("status", "store").Stdout, "FAILED")
	d.runUnit(0, "backup.service")
	mustNotSay(t, d.MustRun("status", "store").Stdout+d.calls("notify-send"), "FAILED", "failed")
}

func TestUnitsWaitForALateDrive(t *testing.T) {
	d := newSetupDesk(t)
	d.setUp()
	d.move("store", "unplugged")

	cmd, wait := d.startUntilRetry("backup.service")
	_ = cmd.Process.Signal(syscall.SIGTERM) // A shutdown must not hide the missed night.
	wait()
	mustSay(t, d.Run("status", "store").Stdout, "FAILED")

	await, _ := d.startMountUnit("mount.service")
	await("STATUS=Waiting")
	_, wait = d.startUntilRetry("backup.service")
	d.move("unplugged", "store")
	if code := wait(); code != 0 {
		t.Errorf("exit %d", code)
	}
	await("READY=1")
	d.expectPoints(1)
	mustNotSay(t, d.calls("notify-send"), "failed")
}

func TestNightWaitsForAnotherWriter(t *testing.T) {
	d := newSetupDesk(t)
	d.setUp()
	folder, err := os.Open(d.Path("store"))
	if err != nil || syscall.Flock(int(folder.Fd()), syscall.LOCK_EX) != nil {
		t.Fatal("cannot lock the store", err)
	}
	defer folder.Close()
	_, wait := d.startUntilRetry("backup.service")
	_ = syscall.Flock(int(folder.Fd()), syscall.LOCK_UN)
	if code := wait(); code != 0 {
		t.Errorf("exit %d", code)
	}
	d.expectPoints(1)
}

func TestNightPrunesOnlyWhenAsked(t *testing.T) {
	// A new year would bring one more checkpoint.
	now := time.Now().UTC()
	if left := time.Date(now.Year()+1, 1, 1, 0, 0, 0, 0, time.UTC).Sub(now); left < 2*time.Minute {
		time.Sleep(left + time.Second)
	}
	d := newSetupDesk(t)
	d.VerifyAtEnd("store")
	d.MustRun("backup", "source", "store", "--at", "2009-07-21")
	d.setUp()
	d.runUnit(0, "backup.service")
	d.expectPoints(2)

	d.setUp("--keep-last", "1", "--checkpoint", "yearly")
	mustSay(t, d.runUnit(0, "backup.service").Stdout, "The checkpoint yearly-2")
	d.expectPoints(1)
	d.runUnit(0, "backup.service")
	d.runUnit(0, "backup.service")
	d.expectPoints(2) // the checkpoint and the newest
	for _, period := range []string{"daily", "weekly", "monthly"} {
		d.setUp("--checkpoint", period)
		mustSay(t, d.runUnit(0, "backup.service").Stdout, "The checkpoint "+period+"-2")
	}

	// A night that fails removes nothing.
	d.MustRun("backup", "source", "store")
	d.MustRun("backup", "source", "store")
	d.setUp("--keep-last", "1")
	d.move("source/a.txt", "a.txt")
	d.runUnit(1, "backup.service")
	d.expectPoints(7)
}

func TestNightWithAnUnreadableFileIsNoFailure(t *testing.T) {
	d := newSetupDesk(t)
	harness.WriteTree(t, d.Path("source"), harness.Tree{"closed.txt": "two"})
	if err := os.Chmod(d.Path("source", "closed.txt"), 0); err != nil {
		t.Fatal(err)
	}
	d.AsOrdinaryUser()
	d.setUp("--keep-last", "1")
	d.runUnit(3, "backup.service")
	mustSay(t, d.runUnit(3, "backup.service").Stderr, "closed.txt")
	d.expectPoints(1)
	mustNotSay(t, d.MustRun("status", "store").Stdout+d.calls("notify-send"), "FAILED", "failed")
}

func TestMonthlyVerifyReportsDamage(t *testing.T) {
	d := newSetupDesk(t)
	d.setUp()
	d.runUnit(0, "backup.service")
	for path, content := range harness.ReadTree(t, d.Path("store", "packs")) {
		if content != "" && os.Remove(filepath.Join(d.Path("store", "packs"), path)) != nil {
			t.Fatal("cannot remove", path)
		}
	}
	d.runUnit(4, "verify.service")
	mustSay(t, d.calls("notify-send"), "The scheduled verify failed", "damaged")
	mustSay(t, d.Run("status", "store").Stdout, "FAILED", "scheduled verify")
}

func TestNightThatWasKilledIsReportedOnce(t *testing.T) {
	d := newSetupDesk(t)
	d.setUp()
	afterJob := func(result string) string {
		cmd := d.unitSetting("backup.service", "ExecStopPost")
		cmd.Env = append(cmd.Env, "SERVICE_RESULT="+result, "EXIT_STATUS=KILL")
		if r := d.RunCommand(cmd); r.Code != 0 {
			t.Fatal(r.Stderr)
		}
		return d.calls("notify-send")
	}
	mustNotSay(t, afterJob("success"), "failed")
	mustSay(t, afterJob("oom-kill"), "The scheduled backup failed", "oom-kill")
	mustSay(t, d.Run("status", "store").Stdout, "FAILED", "killed")
	mustNotSay(t, afterJob("exit-code"), "failed")
}
