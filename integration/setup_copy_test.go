package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func (d *desk) expectPointsIn(store string, want int, flags ...string) {
	d.t.Helper()
	if list := d.MustRun(append([]string{"points", store}, flags...)...).Stdout; strings.Count(list, "\n") != want {
		d.t.Errorf("want %d points in %s:\n%s", want, store, list)
	}
}

func TestNightCopiesAndSparesWhatACopyLacks(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.VerifyAtEnd("second")
	mustSay(t, d.setUp("--copy-to", "second", "--keep-last", "1", "--retry-for", "1s").Stdout, "copy    to "+d.Path("second"))
	d.runUnit(0, "backup.service")
	d.runUnit(0, "backup.service")
	d.expectPoints(1)
	d.expectPointsIn("second", 2)
	mustSay(t, d.MustRun("status").Stdout, d.Path("second")+": up to date")

	d.move("second", "unplugged")
	d.runUnit(1, "backup.service")
	mustSay(t, d.Expect(1, "run").Stderr, "spares 2 points that the copy", "the new point is stored, but the copy to")
	d.Refuses(1, []string{"plug its drive in"}, "setup", "source", "store", "mnt", "--copy-to", "second")
	d.MustRun("setup", "--name", "store")
	d.expectAbsent("second")
	d.expectPoints(3)
	mustSay(t, d.MustRun("status").Stdout, "FAILED", "2 points behind, and cannot be reached")
	d.runUnit(0, "verify.service")

	d.MustRun("init", "second")
	d.Refuses(1, []string{"another store is in its place"}, "run")
	d.Must(os.RemoveAll(d.Path("second")))
	d.move("unplugged", "second")
	mustSay(t, d.MustRun("status", "--json").Stdout, `"points_behind": 3`)
	d.MustRun("copy", "store", "second")
	mustSay(t, d.MustRun("status").Stdout, "up to date")
	d.expectPointsIn("second", 5)

	// The copy's own rules stand at the end of the file, and outlast another setup.
	d.Must(os.WriteFile(d.savedFile(), []byte(harness.ReadFile(t, d.savedFile())+"keep-last = 3\n"), 0o600))
	d.setUp("--copy-to", "second", "--keep-last", "1")
	d.runUnit(0, "backup.service")
	d.expectPoints(1)
	d.expectPointsIn("second", 3)
	mustSay(t, d.setUp().Stderr, "dropped copy.store = ", "dropped copy.keep-last = 3")
}

func TestNightSparesWhatTheAbsentOneOfTwoDrivesLacks(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.VerifyAtEnd("second")
	d.setUp("--copy-to", "second", "--keep-last", "1")
	d.runUnit(0, "backup.service")
	d.move("second", "away")
	idOfCopy := regexp.MustCompile(`(?s)^(.*store-id = )("\w+")`)
	first := idOfCopy.FindStringSubmatch(harness.ReadFile(t, d.savedFile()))[2]
	d.MustRun("init", "second")
	d.MustRun("setup", "--name", "store", "--copy-to", "second")
	d.Must(os.WriteFile(d.savedFile(), []byte(idOfCopy.ReplaceAllString(harness.ReadFile(t, d.savedFile()), "$1[$2, "+first+"]")), 0o600))
	d.runUnit(0, "backup.service")
	d.runUnit(0, "backup.service")
	d.expectPoints(3)
	d.move("second", "other")
	d.move("away", "second")
	d.runUnit(0, "backup.service")
	d.expectPointsIn("second", 4)
	d.expectPoints(2)
}

func TestCopyIsEncryptedAsTheStoreOrWithItsOwnPassword(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	harness.WriteTree(t, d.Dir, harness.Tree{"password": "correct horse\n", "other": "battery staple\n"})
	d.Setenv("YESTERFS_SSH", filepath.Join(d.bin, "link"))
	d.stub("link", "exec yesterfs serve")
	d.stub("keyring", "echo correct horse")
	remote := "centre:" + d.Path("far")
	d.setUp("--encrypt", "--password-command", "keyring", "--copy-to", "same")
	d.MustRun("setup", "--name", "store", "--copy-to", remote, "--dest-password-file", "other")
	d.calls("keyring")
	d.runUnit(0, "backup.service")
	if calls := d.calls("keyring"); calls != "\n" {
		t.Errorf("the password command was called as %q", calls)
	}
	d.Refuses(1, []string{"wrong password"}, "points", "same", "--password-file", "other")
	d.expectPointsIn("same", 1, "--password-file", "password")
	d.MustRun("restore", remote, "latest", "restored", "--password-file", "other")
	harness.CompareTrees(t, d.Path("source"), d.Path("restored"))
	mustNotSay(t, harness.ReadFile(t, d.savedFile()), "correct horse", "battery staple")

	d.Must(os.RemoveAll(d.Path("far", "packs")))
	mustSay(t, d.runUnit(4, "verify.service").Stderr, "the copy "+remote)

	d.MustRun("init", "plain")
	d.Refuses(1, []string{"is not encrypted"}, "setup", "--name", "store", "--copy-to", "plain")
	d.Refuses(1, []string{"mount its drive"}, "setup", "--name", "store", "--copy-to", "drive/copy")
	d.Refuses(2, []string{"the store itself"}, "setup", "--name", "store", "--copy-to", "store/")
	d.Refuses(2, []string{"give --copy-to"}, "setup", "--name", "store", "--dest-password-file", "other")
}

func TestMonthlyJobMendsAndSaysThatTheDriveFails(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.stub("failed", "")
	harness.WriteTree(t, d.Path("source"), harness.Tree{"large": harness.Random(1, 1<<20)})
	d.setUp("--on-failure", "failed $YESTERFS_OUTCOME")
	d.runUnit(0, "backup.service")
	d.Must(os.RemoveAll(d.Path("store", "parity"))) // as in a store from the first release
	d.runUnit(0, "verify.service")
	mustNotSay(t, d.calls("notify-send")+d.MustRun("status").Stdout, "begun to fail")

	for name, content := range harness.ReadTree(t, d.Path("store", "packs")) {
		if len(content) > 1<<20 {
			d.Must(os.WriteFile(d.Path("store", "packs", name), []byte(content[:5000]+"rot"+content[5003:]), 0o600))
		}
	}
	d.Expect(4, "verify", "store")
	mustSay(t, d.Expect(4, "status").Stdout, "has begun to fail")
	d.runUnit(0, "verify.service")
	mustSay(t, d.calls("notify-send"), "has begun to fail", "nothing is lost")
	mustSay(t, d.calls("failed"), "warning")
	d.MustRun("verify", "store")
	mustSay(t, d.MustRun("status").Stdout, "has begun to fail", "Oldest check just now")
	d.runUnit(0, "verify.service")
	mustNotSay(t, d.calls("notify-send"), "has begun to fail")
}

func TestMonthlyJobTakesTheSavedSample(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.setUp("--verify-sample", "20", "--no-parity")
	d.runUnit(0, "backup.service")
	d.runUnit(0, "verify.service")
	mustSay(t, d.MustRun("status").Stdout, "(a sample of 20%)", "Oldest check ")
	if parity, _ := filepath.Glob(d.Path("store", "parity", strings.Repeat("?", 32))); parity != nil {
		t.Errorf("--no-parity left %q", parity)
	}
}
