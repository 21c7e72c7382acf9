package integration

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func TestLivePathsOnEachKindOfStore(t *testing.T) {
	for kind, vars := range map[string][]string{
		"plain":     {"STORE=$WORK/store"},
		"encrypted": {"STORE=$WORK/store", "INIT=--encrypt", "YESTERFS_PASSWORD=secret"},
		"ssh":       {"STORE=host:$WORK/store"},
	} {
		t.Run(kind, func(t *testing.T) {
			harness.RequireFUSE(t)
			params := scriptParams("live")
			setup := params.Setup
			params.Setup = func(e *testscript.Env) error {
				for _, v := range vars {
					e.Vars = append(e.Vars, strings.ReplaceAll(v, "$WORK", e.WorkDir))
				}
				return setup(e)
			}
			testscript.Run(t, params)
		})
	}
}

// randomText has few different lines, some of which look like parts of a diff.
func randomText(r *rand.Rand) string {
	lines := []string{"\n", "same\n", "same\n", "-- a/x\n", "++ b/x\n", "@@ -1 +1 @@\n", "dos\r\n", "\\ no\n", "\xff\n"}
	var text strings.Builder
	for i := range 1 + r.IntN(40) {
		if r.IntN(2) == 0 {
			fmt.Fprintln(&text, "line", i)
		} else if r.IntN(3) == 0 {
			text.WriteString(lines[r.IntN(len(lines))])
		}
	}
	return text.String() + []string{"end\n", "no newline"}[r.IntN(2)]
}

func TestPatchAndGitApplyTurnOneVersionIntoTheOther(t *testing.T) {
	for _, gitHeaders := range []bool{false, true} {
		e, r := harness.New(t), rand.New(rand.NewPCG(1, 2))
		for _, name := range []string{"old", "new"} {
			tree := harness.Tree{"only " + name + "/file": "text\n"}
			for _, odd := range []string{"a space", "ends ", "a\ttab", "new\nline", `"quote\`, "é\xff", "-"} {
				tree[odd] = randomText(r)
			}
			for i := range 100 {
				tree[fmt.Sprint("many/", i)] = randomText(r)
			}
			tree["emptied"], tree["filled"] = map[string]string{"old": "text\n"}[name], map[string]string{"new": "text\n"}[name]
			harness.WriteTree(t, e.Path(name), tree)
			if gitHeaders {
				harness.WriteTree(t, e.Path(name), harness.Tree{"empty " + name: ""})
				e.Must(os.Symlink(name, e.Path(name, "link")), os.Symlink("x", e.Path(name, "link-"+name)))
			}
			e.MustTool("sh", "-ec", `rm -rf docs; cp -a "$1" docs; yesterfs backup docs store; yesterfs checkpoint store "$1"`, "sh", name)
		}
		for _, c := range [][3]string{{"old", "new", ""}, {"new", "old", "new old"}} {
			for _, apply := range []string{"patch -p1 --fuzz=0 --force", "git apply"} {
				e.MustTool("sh", "-ec", fmt.Sprintf(`
					(cd docs; yesterfs diff --store ../store . %[3]s) >changes
					rm -rf patched; cp -a %[1]s patched
					(cd patched; %[4]s <../changes)
					diff -r --no-dereference patched %[2]s`, c[0], c[1], c[2], apply))
			}
		}
	}
}

func TestContentCannotControlTheTerminal(t *testing.T) {
	e := harness.New(t)
	harness.WriteTree(t, e.Path("docs"), harness.Tree{"a": "\x1b]0;title\a\tcell\n"})
	e.MustRun("backup", "docs", "store")
	harness.WriteTree(t, e.Path("docs"), harness.Tree{"a": "new\n"})
	for command, want := range map[string]string{"cat": `\x1b]0;title\x07` + "\tcell", "diff": "\x1b[31m-" + `\x1b]0;title\x07` + "\tcell\x1b[0m"} {
		term := e.StartOnTerminal(command, "--store", "store", "docs/a")
		if code := term.Wait(); code != 0 || !strings.Contains(term.Output(), want) {
			t.Errorf("%s exits %d and shows %q", command, code, term.Output())
		}
	}
}

func TestRevertFindsATrashOnAnyFilesystem(t *testing.T) {
	newMountRig(t, harness.Tree{"drive/": ""}).inNamespace(`
		mount -t tmpfs -o mode=755 tmpfs source/drive
		mkdir source/drive/mine
		cd source/drive
		echo kept >mine/a.txt
		chown -R 65534:65534 mine "$HOME"
		yesterfs backup .. "$HOME/store"
		chown -R 65534:65534 "$HOME"
		spoil() { echo "$1" >mine/a.txt; as 65534 yesterfs revert --store "$HOME/store" mine/a.txt; holds mine/a.txt kept; }

		spoil "no trash can be made" | grep 'kept as'
		holds mine/a.before-revert-*.txt "no trash can be made"
		chmod 777 .
		ln -s mine .Trash-65534
		spoil "a planted link" | grep 'kept as'
		rm .Trash-65534
		mkdir -m 777 .Trash
		spoil "the shared one is not sticky"
		holds .Trash-65534/files/a.txt "the shared one is not sticky"
		grep -x Path=mine/a.txt .Trash-65534/info/a.txt.trashinfo
		chmod 1777 .Trash
		spoil "the shared one"
		holds .Trash/65534/files/a.txt "the shared one"
	`)
}

func TestNothingIsPutBackOntoAnAbsentDrive(t *testing.T) {
	newMountRig(t, harness.Tree{"drive/": "", "a": "one"}).inNamespace(`
		mount -t tmpfs tmpfs source/drive
		echo photo >source/drive/photo
		yesterfs backup source store
		yesterfs backup source/drive drive-store
		umount source/drive
		rm source/a
		yesterfs undelete --store store source
		holds source/a one
		fails "not mounted" yesterfs revert --store store source latest
		yesterfs undelete --store drive-store source/drive
		test -z "$(ls -A source/drive)"
	`)
}

func TestBrowseWithoutASavedBackupMountsInTheRuntimeFolder(t *testing.T) {
	r := newMountRig(t, harness.Tree{"it's 100%\n": "one"})
	r.backup("2009-07-20 12:00")
	said := r.MustTool("sh", "-ec", `
		mkdir bin; printf '#!/bin/sh\ncat "$1"/*\n' >bin/xdg-open; chmod +x bin/xdg-open
		PATH=$PWD/bin:$PATH yesterfs browse -q --store store source/*
		yesterfs unmount "$XDG_RUNTIME_DIR"/yesterfs/mounts/*`)
	if mounts, _ := filepath.Glob(r.Path("../run/yesterfs/mounts/*")); said != "one" || len(mounts) != 1 {
		t.Errorf("xdg-open found %q in %q", said, mounts)
	}
}
