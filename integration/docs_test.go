package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// reader follows a page: it types each sh block, and plays the parts of systemd and of time.
type reader struct {
	*desk
	stopMount func()
}

func newReader(t *testing.T) *reader {
	harness.RequireFUSE(t)
	harness.RequireTool(t, "make")
	r := &reader{desk: newDesk(t), stopMount: func() {}}
	repository, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	r.Setenv("REPOSITORY", repository)
	r.stub("journalctl", "")
	harness.WriteTree(t, r.Dir, harness.Tree{"srv/": "", "media/drive/": "", "media/second/": ""})
	harness.WriteTree(t, r.documents(), harness.Tree{"report.odt": "July", "letters/council.txt": "Dear council", "budget.ods": "14"})
	return r
}

func (r *reader) documents() string { return filepath.Join(r.Home, "Documents") }

// liveThroughJuly gives a store its past, and then spoils the documents.
func (r *reader) liveThroughJuly(store string) {
	r.MustRun("backup", r.documents(), store, "--at", "2009-07-21 00:00:12")
	harness.WriteTree(r.t, r.documents(), harness.Tree{"report.odt": "saved over"})
	if err := os.Remove(filepath.Join(r.documents(), "budget.ods")); err != nil {
		r.t.Fatal(err)
	}
}

// shellPrelude makes make work on the program under test, and install below the working
// folder. The tests are running already, so their target is only looked up.
const shellPrelude = `set -e -o pipefail
sudo() { "$@"; }
make() {
	[ "${1-}" != test ] || set -- --dry-run test
	local program=$(command -v yesterfs)
	command make -C "$REPOSITORY" PROGRAM="$program" --old-file="$program" DESTDIR="$PWD/root" "$@"
}
`

// follow runs the blocks of a page, each between a call of before and one of after.
func (r *reader) follow(page string, before func(block string), after func(block, output string)) {
	r.t.Helper()
	places := strings.NewReplacer("/srv/", r.Path("srv")+"/", "/media/", r.Path("media")+"/")
	for _, match := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(harness.ReadFile(r.t, page), -1) {
		block := match[1]
		before(block)
		// set -e does not see the left side of an && fail.
		script := strings.ReplaceAll(places.Replace(block), " && ", "; ")
		result := r.RunCommand(r.Tool("bash", "-c", shellPrelude+script))
		if result.Code != 0 {
			r.t.Fatalf("%s: exit %d from\n%s%s%s", page, result.Code, block, result.Stdout, result.Stderr)
		}
		after(block, result.Stdout)
	}
}

// obeySystemctl starts the services that the last block asked for.
func (r *reader) obeySystemctl(beforeBackup func()) {
	calls := r.calls("systemctl")
	if started := regexp.MustCompile(`start --no-block yesterfs-(\S+)`).FindStringSubmatch(calls); started != nil {
		beforeBackup()
		r.runUnit(0, started[1])
	}
	if regexp.MustCompile(`(restart .*|stop )yesterfs-(documents|backups)-\w+-mount`).MatchString(calls) {
		r.stopMount()
	}
	if started := regexp.MustCompile(`restart .*yesterfs-((documents|backups)-\S+-mount.service)`).FindStringSubmatch(calls); started != nil {
		var await func(string)
		await, r.stopMount = r.startMountUnit(started[1])
		await("READY=1")
	}
}

func (r *reader) expectFile(path, want string) {
	r.t.Helper()
	if got := harness.ReadFile(r.t, path); got != want {
		r.t.Errorf("%s holds %q, want %q", path, got, want)
	}
}

func TestReadmeCommands(t *testing.T) {
	r := newReader(t)
	harness.WriteTree(t, r.documents(), harness.Tree{"notes.txt": "the pier\n"})
	r.liveThroughJuly(r.Path("srv", "backups"))
	harness.WriteTree(t, r.documents(), harness.Tree{"notes.txt": "milk\n"})
	var all string
	r.follow("../README.md", func(string) {}, func(_, output string) {
		all += output
		r.obeySystemctl(func() {})
	})
	r.expectFile(r.Path("report.odt"), "July")
	r.expectFile(filepath.Join(r.Home, "Backups/latest/report.odt"), "saved over")
	r.expectFile(filepath.Join(r.documents(), "notes.txt"), "the pier\n")
	mustSay(t, all, "-the pier\n+milk\n", "+The west pier is fine.", "Reverted Documents/report.txt")
	mustSay(t, all, "$ cat Documents/report.txt\nHarbour survey, final.", "Unmounted, and removed")

	mustSay(t, harness.ReadFile(t, r.Path("root/usr/local/share/man/man1/yesterfs.1")), "setup")
	if _, err := os.Stat(r.Path("root/usr/local/sbin/mount.fuse.yesterfs")); err != nil {
		t.Error(err)
	}
	left := r.RunCommand(r.Tool("bash", "-c", shellPrelude+"make uninstall >&2; find root ! -type d"))
	if left.Code != 0 || left.Stdout != "" {
		t.Errorf("after make uninstall: %+v", left)
	}
}

func TestGuideCommands(t *testing.T) {
	r := newReader(t)
	store := r.Path("media", "drive", "documents")
	r.VerifyAtEnd(store)
	var lost harness.Snapshot
	var all string
	r.follow("../docs/guide.md", func(block string) {
		if !strings.Contains(block, "yesterfs copy ") {
			return
		}
		r.expectFile(filepath.Join(r.Home, "report-from-july.odt"), "July")
		if diff := cmp.Diff(harness.Tree{"letters/council.txt": "Dear council"}, harness.ReadTree(t, filepath.Join(r.Home, "recovered"))); diff != "" {
			t.Error(diff)
		}
		// The old machine is gone, with its drive, units and caches. The password was kept elsewhere.
		password := harness.ReadFile(t, filepath.Join(r.Home, ".backup-password"))
		r.stopMount()
		lost = harness.Snap(t, r.documents())
		r.Must(os.RemoveAll(r.Home), os.RemoveAll(store))
		harness.WriteTree(t, r.Home, harness.Tree{".backup-password": password})
	}, func(block, output string) {
		all += output
		r.obeySystemctl(func() {
			if strings.Contains(block, "/documents") {
				r.liveThroughJuly(store)
			}
		})
	})
	if lost == nil {
		t.Fatal("the guide has no full recovery")
	}
	lost.Compare(t, r.documents())
	points := r.MustRun("points", store).Stdout
	mustSay(t, points, "2009-07-21_000012", "before-upgrade")
	if copied := r.MustRun("points", r.Path("media/second/documents"), "--password-file", filepath.Join(r.Home, ".backup-password")).Stdout; copied != points {
		t.Errorf("the copy has\n%sand the store\n%s", copied, points)
	}
	mustSay(t, all, "report.2009-07-21_000012.odt", "budget.ods", "Stopped and removed")
}

// Each block of settings in the guide is put into the saved file, with the programs that it calls played by stubs.
func TestGuideSettings(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.stub("pg_dump", "echo rows")
	d.stub("btrfs", `if [ "$2" = delete ]; then rm -r "$3"; else cp -a "$4" "$5"; fi`)
	d.stub("curl", "")
	d.setUp()
	places := strings.NewReplacer("/home/.snapshot", d.Path("snapshot"), "/home", d.Path("source"))
	for _, match := range regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(harness.ReadFile(t, "../docs/guide.md"), -1) {
		file := places.Replace(match[1]) + "store = '" + d.Path("store") + "'\nmount-point = '/mnt'\n"
		if !strings.Contains(file, "source = ") {
			file += "source = '" + d.Path("source") + "'\n"
		}
		d.Must(os.WriteFile(d.savedFile(), []byte(file), 0o600))
		d.MustRun("run")
	}
	mustSay(t, d.MustRun("find", "store", "*.sql").Stdout, "shop.sql")
	mustSay(t, d.calls("btrfs"), "subvolume snapshot", "subvolume delete")
	mustSay(t, d.calls("curl"), "ping.example")
	d.move("source", "gone")
	d.Expect(1, "run")
	calls := d.calls("curl")
	mustSay(t, calls, "push.example", "store: ", d.Path("source"))
	mustNotSay(t, calls, "ping.example")
}

func TestDocsLinksLeadSomewhere(t *testing.T) {
	pages, _ := filepath.Glob("../docs/*.md")
	for _, page := range append(pages, "../README.md") {
		for _, link := range regexp.MustCompile(`\]\(([\w./-]+\.\w+)(#[^)]*)?\)`).FindAllStringSubmatch(harness.ReadFile(t, page), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), link[1])); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
}
