package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// otherTool makes a history with a real backup tool, and says how to import it.
type otherTool struct {
	prepare func(e *harness.Env)
	backup  func(e *harness.Env, at time.Time)
	// open makes the history readable, and returns the arguments of import before STORE.
	open func(t *testing.T, e *harness.Env) []string
}

var otherTools = map[string]otherTool{
	"rsnapshot": {
		prepare: func(e *harness.Env) {
			e.Must(os.WriteFile(e.Path("conf"), fmt.Appendf(nil, "config_version\t1.2\nsnapshot_root\t%s/\ncmd_rsync\t/usr/bin/rsync\ncmd_cp\t/bin/cp\n"+
				"rsync_short_args\t-aHc\nretain\tdaily\t7\nbackup\t%s/\tlocalhost/\n", e.Path("old"), e.Path("src")), 0o644))
		},
		backup: func(e *harness.Env, at time.Time) {
			e.MustTool("rsnapshot", "-c", "conf", "daily")
			e.Must(os.Chtimes(e.Path("old", "daily.0"), at, at))
		},
		open: func(_ *testing.T, e *harness.Env) []string {
			return []string{"old", "--subfolder", "localhost" + e.Path("src")}
		},
	},
	"rdiff-backup": {
		prepare: func(*harness.Env) {},
		backup: func(e *harness.Env, at time.Time) {
			e.MustTool("rdiff-backup", "--current-time", fmt.Sprint(at.Unix()), "backup", "src", "old")
		},
		open: func(_ *testing.T, e *harness.Env) []string {
			e.Setenv("TMPDIR", e.Home)
			return []string{"old"}
		},
	},
	"restic": {
		prepare: func(e *harness.Env) {
			e.Setenv("RESTIC_PASSWORD", "test")
			e.MustTool("restic", "-r", "old", "init")
		},
		backup: func(e *harness.Env, at time.Time) {
			e.MustTool("restic", "-r", "old", "backup", "src", "--time", at.Format(time.DateTime))
		},
		open: func(t *testing.T, e *harness.Env) []string {
			mountOther(t, e, "restic", "-r", "old", "mount", "view")
			return []string{"view/snapshots", "--subfolder", "src"}
		},
	},
	"borg": {
		prepare: func(e *harness.Env) { e.MustTool("borg", "init", "-e", "none", "old") },
		backup: func(e *harness.Env, at time.Time) {
			e.MustTool("borg", "create", "old::laptop-"+at.Format("2006-01-02T15:04:05"), "src")
		},
		open: func(t *testing.T, e *harness.Env) []string {
			mountOther(t, e, "borg", "mount", "--foreground", "old", "view")
			return []string{"view", "--subfolder", "src"}
		},
	},
}

func mountOther(t *testing.T, e *harness.Env, program string, args ...string) {
	e.Must(os.Mkdir(e.Path("view"), 0o755))
	server := e.Tool(program, args...)
	e.Must(server.Start())
	t.Cleanup(func() {
		harness.UnmountAll(t, e.Path("view"))
		_ = server.Process.Kill() // Usually it has ended.
		_ = server.Wait()
	})
	harness.Eventually(t, program+"'s mount", func() bool { return harness.IsMounted(t, e.Path("view")) })
}

// changeForImport brings the source into its state of one day. Files of one size and
// one mtime trade places, which an import that went by such evidence would miss.
func changeForImport(t *testing.T, e *harness.Env, day int, at time.Time) {
	big := harness.Random(1, 600_000)
	e.Must(os.RemoveAll(e.Path("src", "twins")), os.RemoveAll(e.Path("src", fmt.Sprint("day", day-1))))
	tree := harness.Tree{"big": big[:1000*day] + "edit" + big[1000*day:], fmt.Sprint("day", day, "/note"): fmt.Sprint("note ", day), "empty/": ""}
	for i := range 5 {
		tree[fmt.Sprint("twins/", day+i)] = fmt.Sprint("twin ", day+i)
	}
	if day == 0 {
		tree["steady"], tree["link"], tree["naïve name"] = harness.Random(2, 300_000), "-> steady", "x"
	}
	harness.WriteTree(t, e.Path("src"), tree)
	if day == 0 {
		e.Must(os.Link(e.Path("src", "naïve name"), e.Path("src", "second name")), os.Chmod(e.Path("src", "steady"), 0o600))
	}
	// Not every tool keeps more than whole seconds.
	e.MustTool("find", "src", "-newermt", "2015-01-01", "-exec", "touch", "-h", "-d", at.Format(time.DateTime), "{}", "+")
	e.MustTool("find", "src/twins", "-type", "f", "-exec", "touch", "-d", "2001-01-01", "{}", "+")
}

func TestImportOfHistoriesThatOtherToolsWrote(t *testing.T) {
	t.Parallel()
	for name, tool := range otherTools {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			harness.RequireFUSE(t)
			e := harness.New(t)
			tool.prepare(e)
			states := map[string]harness.Snapshot{}
			for day := range 3 {
				at := time.Date(2009, 7, 20+day, 3, 4, 5, 0, time.UTC)
				changeForImport(t, e, day, at)
				tool.backup(e, at)
				states[at.Format("2006-01-02_150405")] = harness.Snap(t, e.Path("src"))
			}
			args := append(append([]string{"import"}, tool.open(t, e)...), "store")
			if said := e.MustRun(args...).Stdout; !strings.Contains(said, "Added 3 points") {
				t.Errorf("import says:\n%s", said)
			}
			if said := e.MustRun(args...).Stdout; !strings.Contains(said, "Added 0 points") {
				t.Errorf("a second import says:\n%s", said)
			}
			m := e.Mount("store")
			for point, state := range states {
				if name == "rdiff-backup" { // It does not keep the mtime of a symlink.
					state["link"] = harness.Snap(t, m.Path("points", point))["link"]
				}
				state.Compare(t, m.Path("points", point))
			}
			if left, _ := filepath.Glob(filepath.Join(e.Home, "yesterfs-import-*")); len(left) > 0 {
				t.Errorf("import has left %v", left)
			}
			e.MustRun("verify", "store")
		})
	}
}
