package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func newSetupDesk(t *testing.T) *desk {
	d := newDesk(t)
	harness.WriteTree(t, d.Path("source"), harness.Tree{"a.txt": "one"})
	return d
}

func (d *desk) setUp(flags ...string) harness.Result {
	d.t.Helper()
	return d.MustRun(append([]string{"setup", "source", "store", "mnt"}, flags...)...)
}

func (d *desk) expectAbsent(names ...string) {
	d.t.Helper()
	for _, name := range names {
		if _, err := os.Lstat(d.Path(name)); err == nil {
			d.t.Errorf("%s exists", name)
		}
	}
}

func TestSetupStartsUpdatesAndRemovesUnits(t *testing.T) {
	d := newSetupDesk(t)
	mustSay(t, d.setUp().Stdout, "Wrote", "every day at midnight", "every point is kept", "first backup")
	d.analyzeUnits()
	name := strings.TrimSuffix(filepath.Base(d.unitFiles("mount.service")[0]), "-mount.service")
	named := strings.NewReplacer("*", name).Replace
	mustSay(t, d.calls("systemctl"), "--user daemon-reload\n",
		named("--user enable *-backup.timer *-verify.timer *-mount.service\n--user restart *-backup.timer *-verify.timer *-mount.service\n--user start --no-block *-backup.service\n"))
	mustSay(t, d.unit("backup.timer"), "OnCalendar=*-*-* 00:00:00\n", "Persistent=true\n")
	mustSay(t, d.unit("verify.timer"), "OnCalendar=*-*-01 ", "Persistent=true\n")
	mustSay(t, d.unit("backup.service"), " --no-create ", "Nice=19\n", "IOSchedulingClass=idle\n", "SuccessExitStatus=3\n")
	mustSay(t, d.unit("mount.service"), "Type=notify\n", "Restart=on-failure\n", "WantedBy=default.target\n")
	d.runUnit(0, "backup.service")
	await, stop := d.startMountUnit("mount.service")
	await("READY=1")

	// The same store by another name, while it is mounted.
	harness.WriteTree(t, d.Dir, harness.Tree{"link": "-> store"})
	mustSay(t, d.MustRun("setup", "source", "link/", "mnt", "--schedule", "Mon..Fri 18:00").Stdout, "Updated")
	mustSay(t, d.unit("backup.timer"), "OnCalendar=Mon..Fri 18:00\n")
	mustNotSay(t, d.calls("systemctl"), "--no-block")
	d.analyzeUnits()
	stop()

	before := harness.Snap(t, d.Path("store"))
	d.setUp("--remove")
	mustSay(t, d.calls("systemctl"), named("stop *-backup.timer\n"), named("stop *-mount.service\n"), named("stop *-backup.service\n"), "daemon-reload")
	if left := d.unitFiles(""); len(left) > 0 {
		t.Errorf("left behind: %q", left)
	}
	before.Compare(t, d.Path("store"))
	mustSay(t, d.setUp("--remove").Stderr, "has no units")
}

func TestSetupSideBySide(t *testing.T) {
	d := newSetupDesk(t)
	harness.WriteTree(t, d.Dir, harness.Tree{"second/source/b.txt": "two"})
	d.setUp("--no-start")
	mustSay(t, d.Expect(1, "setup", "second/source", "second/store", "mnt", "--no-start").Stderr, "mount point of another store")
	d.expectAbsent("second/store")
	d.MustRun("setup", "second/source", "second/store", "second/mnt", "--no-start")
	if got := len(d.unitFiles("")); got != 10 {
		t.Errorf("%d units, want 10", got)
	}
	d.setUp("--remove", "--no-start")
	mustSay(t, d.unit("backup.service"), d.Path("second/store"))
	if calls := d.calls("systemctl"); calls != "" {
		t.Errorf("--no-start called systemctl:\n%s", calls)
	}
}

func TestSetupSaysWhenUnitsDoNotStartOrStop(t *testing.T) {
	d := newSetupDesk(t)
	d.stub("systemctl", `case $2 in restart | stop) echo "Job failed"; exit 1; esac`)
	mustSay(t, d.Expect(1, "setup", "source", "store", "mnt").Stderr, "Job failed", "journalctl")
	d.Expect(1, "setup", "source", "store", "mnt", "--remove")
	d.unit("mount.service")
}

const awkwardName = `a b %h 100% $HOME ${HOME} "q" 's' \n \\% ; é` + " `id` \\"

func TestSetupKeepsPathsAsText(t *testing.T) {
	d := newDesk(t)
	dir := awkwardName + "\nExecStartPre=x\t\xfe\\"
	source, store, mnt := d.Path(dir, "-source\\"), d.Path(dir, "$store"), d.Path(dir, "%mnt ")
	harness.WriteTree(t, source, harness.Tree{"a.txt": "one", "$x %i": "left out"})
	program := d.Path(awkwardName+"=bin", "yesterfs")
	if r := d.RunCommand(d.Tool("install", "-D", harness.Binary(t), program)); r.Code != 0 {
		t.Fatal(r.Stderr)
	}
	d.Setenv("XDG_CACHE_HOME", d.Path(awkwardName))
	if r := d.RunCommand(d.Tool(program, "setup", source, store, mnt, "--exclude", "$x %i")); r.Code != 0 {
		t.Fatal(r.Stderr)
	}
	d.analyzeUnits()
	d.runUnit(0, "backup.service")
	mustSay(t, d.runUnit(0, "verify.service").Stdout, "No damage in 1 point")
	await, stop := d.startMountUnit("mount.service")
	await("READY=1")
	if diff := cmp.Diff(harness.Tree{"a.txt": "one"}, harness.ReadTree(t, mnt+"/latest/")); diff != "" {
		t.Error(diff)
	}
	if stop(); harness.IsMounted(t, mnt) {
		t.Error("still mounted")
	}
}

func TestSetupRefusesWhatWouldFailAtNight(t *testing.T) {
	d := newSetupDesk(t)
	harness.WriteTree(t, d.Dir, harness.Tree{"other/b.txt": "two", "password": "correct horse\n"})
	d.MustRun("backup", "other", "taken")
	for _, c := range []struct {
		code       int
		args, want string
	}{
		{1, "absent store mnt", "absent"},
		{1, "taken store mnt", "swapped; the order is SOURCE STORE MOUNTPOINT"},
		{1, "other mnt taken", "swapped; the order is SOURCE STORE MOUNTPOINT"},
		{1, "other source taken", "swapped; the order is SOURCE STORE MOUNTPOINT"},
		{2, "source mnt centre:store", "swapped; the order is SOURCE STORE MOUNTPOINT"},
		{2, "source store mnt --exclude-from /dev/stdin", "at night"},
		{2, "source store mnt --encrypt --password-file /dev/fd/0", "at night"},
		{1, "source taken mnt", "holds the backups of"},
		{1, "source other mnt", "other"},
		{1, "source drive/store mnt", "mount its drive"},
		{1, "source store other", "empty"},
		{1, "source store store/mnt", "inside the store"},
		{1, "source store mnt --exclude-from absent", "absent"},
		{1, "source store mnt --encrypt --password-file absent", "absent"},
		{1, "other taken mnt --password-file password", "not encrypted"},
		{2, "source store mnt --exclude [a", "pattern"},
		{2, "source store mnt --keep-daily 0", "keeps nothing"},
		{2, "source store mnt --schedule sometimes", "no schedule"},
		{2, "source store mnt --schedule daily\nUnit=x", "no schedule"},
		{2, "source store mnt --schedule 2009-07-21", "2009-07-21"},
		{2, "source store mnt --checkpoint often", "monthly"},
		{2, "source store mnt --encrypt", "--password-file"},
		{2, "source store mnt --password-file password", "--encrypt"},
	} {
		mustSay(t, d.Expect(c.code, strings.Split("setup "+c.args, " ")...).Stderr, c.want)
		d.expectAbsent("store", "mnt", "drive", "../home/.config")
	}
	mustSay(t, d.Expect(2, "setup", "source", "store", "mnt", "--encrypt", "--password-command", "echo hunter2").Stderr, "spells the password out")
}

func TestSetupTriesThePasswordCommandAsAtNight(t *testing.T) {
	d := newSetupDesk(t)
	harness.WriteTree(t, d.Dir, harness.Tree{"password": "correct horse\n"})
	args := []string{"setup", "source", "store", "mnt", "--encrypt", "--password-command", "cat password"}
	mustSay(t, d.Expect(1, args...).Stderr, "home folder")
	d.expectAbsent("store")

	harness.WriteTree(t, d.Home, harness.Tree{"password": "battery staple\n"})
	d.MustRun(args...)
	d.runUnit(0, "backup.service")
}

func TestSetupEncryptedStore(t *testing.T) {
	d := newSetupDesk(t)
	harness.WriteTree(t, d.Dir, harness.Tree{"password": "correct horse\n"})
	d.Setenv("YESTERFS_PASSWORD", "correct horse")
	d.setUp("--encrypt", "--password-file", "password", "--limit-upload", "1G", "--accept-rollback")
	d.runUnit(0, "backup.service")
	mustSay(t, d.Expect(2, "setup", "source", "store", "mnt").Stderr, "--password-file")
	await, _ := d.startMountUnit("mount.service")
	await("READY=1")
	harness.CompareTrees(t, d.Path("source"), d.Path("mnt", "latest"))
	for _, path := range d.unitFiles("") {
		mustNotSay(t, harness.ReadFile(t, path), "correct horse", "accept-rollback")
	}

	// A night asks a password manager once, for all of its steps.
	d.stub("keyring", "echo correct horse")
	d.setUp("--password-command", "keyring show", "--keep-last", "1", "--checkpoint", "yearly")
	d.calls("keyring")
	d.runUnit(0, "backup.service")
	if calls := d.calls("keyring"); calls != "show\n" {
		t.Errorf("the password command was called as %q", calls)
	}
}

func TestSetupWithoutSystemd(t *testing.T) {
	d := newDesk(t)
	d.stub("systemctl", "echo Failed to connect to bus; exit 1")
	source, store := d.Path(awkwardName, "source"), d.Path(awkwardName, "store")
	harness.WriteTree(t, source, harness.Tree{"a.txt": "one"})
	mustSay(t, d.Expect(1, "setup", source, store, "a\nb").Stderr, "cannot hold")
	long := d.Command("setup", source, store, "mnt", "--before", "true")
	long.Env = append(long.Env, "PATH="+d.bin+":/"+strings.Repeat("x", 1000))
	mustSay(t, d.RunCommand(long).Stderr, "shorten PATH")
	d.expectAbsent("mnt")

	r := d.MustRun("setup", source, store, "mnt", "--schedule", "2:30", "--exclude", "a\nb", "--exclude", strings.Repeat("x", 1000))
	mustSay(t, r.Stderr, "nothing is scheduled yet", "Failed to connect to bus")
	mustSay(t, r.Stdout, ".config/autostart/yesterfs-", "[Desktop Entry]\n", " mount --foreground --wait ")
	for _, when := range []string{"\n30 2 * * * ", "\n0 3 1 * * "} {
		_, line, _ := strings.Cut(r.Stdout, when)
		line, _, _ = strings.Cut(line, "\n")
		if strings.Contains(strings.ReplaceAll(line, `'\%`, ""), "%") || strings.Contains(line, `\\`) {
			t.Errorf("cron would change %s", line)
		}
		if r := d.RunCommand(d.Tool("sh", "-c", strings.ReplaceAll(line, `\%`, "%"))); r != (harness.Result{}) {
			t.Errorf("%s\nshould succeed in silence, and gave %+v", line, r)
		}
	}
	status := d.MustRun("status", store).Stdout
	mustSay(t, status, "1 file")
	mustNotSay(t, status, "never")
	d.expectAbsent("../home/.config/systemd", "../home/.config/autostart")
}
