package integration

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// recovery is an Env with a folder src to back up to store, and to restore.
type recovery struct {
	*harness.Env
	t *testing.T
}

func newRecovery(t *testing.T, tree harness.Tree) recovery {
	t.Parallel()
	e := recovery{harness.New(t), t}
	harness.WriteTree(t, e.Path("src"), tree)
	return e
}

func (e recovery) expect(what, want, got string) {
	e.t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		e.t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func (e recovery) mirrorsSource(dest string) {
	e.t.Helper()
	e.expect("rsync", "", e.MustTool("rsync", "-naHAXc", "--delete", "--modify-window=-1", "--itemize-changes", "src/", dest+"/"))
}

func TestRestoreGivesBackEveryKindOfEntryExactly(t *testing.T) {
	e := newRecovery(t, harness.Tree{
		"\xfe": "fe", "\xff": "ff", strings.Repeat("n", 255): "long", "new\nline": "newline", "empty": "", "void/": "",
		"dangling": "-> /no/where", "bin/program": "#!/bin/sh\n", "shared/doc": "doc", "shared/plain": "plain",
		"sealed/old": "old", "large": harness.Random(1, 3<<20),
	})
	at := func(name string) string { return e.Path("src", name) }
	e.Must(unix.Mkfifo(at("fifo"), 0o640), unix.Mknod(at("socket"), unix.S_IFSOCK|0o755, 0),
		os.Link(at("large"), at("sealed/large")), os.Link(at("fifo"), at("bin/fifo")),
		unix.Setxattr(at("shared/doc"), "user.note", []byte("a\x00b"), 0), unix.Setxattr(at("shared"), "user.empty", nil, 0))
	e.MustTool("setfacl", "-m", "u:4321:rw,g:4321:r", "src/shared/doc", "src/fifo")
	e.MustTool("setfacl", "-m", "d:u:4321:rwx", "src/shared")
	if os.Geteuid() == 0 {
		e.Must(unix.Mknod(at("device"), unix.S_IFCHR|0o620, int(unix.Mkdev(300, 70000))),
			os.Chown(at("bin/program"), 4321, 4322), os.Lchown(at("dangling"), 4321, 4322),
			unix.Lsetxattr(at("dangling"), "trusted.mark", []byte("x"), 0), os.Chmod(at("sealed/old"), 0))
	}
	for name, mode := range map[string]uint32{"bin/program": 0o6755, "shared": 0o3775, "sealed": 0o555, ".": 0o751} {
		e.Must(unix.Chmod(at(name), mode))
	}
	for name, mtime := range map[string]unix.Timespec{"sealed/old": {Sec: -1}, "sealed": {Sec: 5, Nsec: 123456789}, "dangling": {Sec: 7, Nsec: 1}} {
		e.Must(unix.UtimesNanoAt(unix.AT_FDCWD, at(name), []unix.Timespec{mtime, mtime}, unix.AT_SYMLINK_NOFOLLOW))
	}
	e.MustRun("backup", "src", "store")

	harness.WriteTree(t, e.Path("inheriting"), harness.Tree{"dest/": ""})
	e.MustTool("setfacl", "-R", "-m", "u:5555:rwx,d:u:5555:rwx", "inheriting")
	for _, args := range [][]string{{"out"}, {"out", "--overwrite"}, {"inheriting/new"}, {"inheriting/dest"}} {
		e.expect("warnings", "", e.MustRun(append([]string{"restore", "store", "latest"}, args...)...).Stderr)
		e.mirrorsSource(args[0])
		harness.CompareTrees(t, e.Path("src"), e.Path(args[0]))
	}
}

func TestRestoreWritesAPathLongerThanTheKernelTakes(t *testing.T) {
	e := newRecovery(t, nil)
	deep := strings.Repeat(strings.Repeat("d", 199)+"/", 30)
	root, err := os.OpenRoot(e.Dir)
	e.Must(err)
	defer root.Close()
	e.Must(root.MkdirAll("src/"+deep, 0o755), root.WriteFile("src/"+deep+"file", []byte("deep"), 0o644), root.Link("src/"+deep+"file", "src/"+deep+"link"))
	e.MustRun("backup", "src", "store")
	e.MustRun("restore", "store", "latest", "all")
	e.MustRun("restore", "store", "latest", "one", deep+"link")
	for _, dest := range []string{"all/", "one/"} {
		data, err := root.ReadFile(dest + deep + "link")
		e.Must(err)
		e.expect(dest, "deep", string(data))
	}
}

func TestRestoreKeepsTheHolesOfAHugeFile(t *testing.T) {
	const size, middle = 400 << 30, 123 << 30
	e := newRecovery(t, nil)
	data := harness.Random(2, 1<<20)
	file, err := os.Create(e.Path("src/disk.img"))
	e.Must(err)
	_, err = file.WriteAt([]byte(data), middle)
	e.Must(err, file.Truncate(size), file.Close())
	e.MustRun("backup", "src", "store")
	e.MustRun("restore", "store", "latest", "out")

	file, err = os.Open(e.Path("out/disk.img"))
	e.Must(err)
	defer file.Close()
	got := make([]byte, len(data))
	_, err = file.ReadAt(got, middle)
	start, err1 := file.Seek(0, unix.SEEK_DATA)
	end, err2 := file.Seek(middle, unix.SEEK_HOLE)
	var st unix.Stat_t
	e.Must(err, err1, err2, unix.Fstat(int(file.Fd()), &st))
	if string(got) != data || start != middle || end != middle+1<<20 || st.Size != size || st.Blocks*512 > 2<<20 {
		t.Errorf("data from %d to %d in %d bytes and %d blocks", start, end, st.Size, st.Blocks)
	}
}

func TestRestoreFollowsNoSymlinkInTheDestination(t *testing.T) {
	e := newRecovery(t, harness.Tree{"file": "stored", "folder/file": "stored", "unmade": "stored", "link": "-> file"})
	e.MustRun("backup", "src", "store")
	harness.WriteTree(t, e.Path("outside"), harness.Tree{"file": "precious"})
	harness.WriteTree(t, e.Path("out"), harness.Tree{
		"file": "-> ../outside/file", "folder": "-> ../outside", "unmade": "-> ../outside/unmade", "link": "-> ../outside",
	})
	outside, out := harness.Snap(t, e.Path("outside")), harness.Snap(t, e.Path("out"))
	e.Expect(3, "restore", "store", "latest", "out")
	e.Expect(3, "restore", "store", "latest", "out", "folder/file")
	out.Compare(t, e.Path("out"))
	e.MustRun("restore", "store", "latest", "out", "--overwrite")
	e.mirrorsSource("out")
	outside.Compare(t, e.Path("outside"))
}

func TestRestoreAsAnOrdinaryUserSaysOnceWhatItCannotSet(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can back up files that are not its own")
	}
	tree := harness.Tree{"shut/read-only/file": "inside", "program": "#!/bin/sh\n"}
	for i := range 50 {
		tree[fmt.Sprint("many/", i)] = "x"
	}
	e := newRecovery(t, tree)
	at := func(name string) string { return e.Path("src", name) }
	e.Must(unix.Setxattr(at("shut/read-only/file"), "user.note", []byte("kept"), 0), os.Link(at("shut/read-only/file"), at("z")))
	e.MustTool("setfacl", "-m", "u:4321:r", "src/z")
	e.Must(unix.Chmod(at("program"), 0o6755), os.Chmod(at("z"), 0o440), os.Chmod(at("shut/read-only"), 0o555), os.Chmod(at("shut"), 0))
	e.MustRun("backup", "src", "store", "--at", "2009-07-20")
	e.Must(unix.Mknod(at("device1"), unix.S_IFCHR|0o600, 259), unix.Mknod(at("device2"), unix.S_IFCHR|0o600, 259))
	e.MustRun("backup", "src", "store")
	e.AsOrdinaryUser()

	for range 2 {
		warnings := e.MustRun("restore", "store", "2009-07-20", "out", "--overwrite").Stderr
		if strings.Count(warnings, "\n") != 2 || !strings.Contains(warnings, "owner of 56 entries") || !strings.Contains(warnings, "setuid") {
			t.Errorf("the warnings are:\n%s", warnings)
		}
		e.expect("modes", "755 1\n440 2\n0 3\n", e.MustTool("stat", "-c", "%a %h", "out/program", "out/z", "out/shut"))
		e.expect("attribute", "kept", e.MustTool("getfattr", "--only-values", "-n", "user.note", "out/z"))
	}
	if warnings := e.Expect(1, "restore", "store", "latest", "all").Stderr; strings.Count(warnings, "device") != 1 {
		t.Errorf("the warnings are:\n%s", warnings)
	}
	e.expect("the rest", "inside", harness.ReadFile(t, e.Path("all/shut/read-only/file")))
}

func TestRestoreNamesAFailedFileAndGoesOn(t *testing.T) {
	e := newRecovery(t, harness.Tree{"a": "a", "locked/b": "b", "z": "z"})
	e.MustRun("backup", "src", "store")
	e.Must(os.MkdirAll(e.Path("out/locked"), 0o755), os.Chmod(e.Path("out/locked"), 0o555))
	e.AsOrdinaryUser()
	if warnings := e.Expect(1, "restore", "store", "latest", "out").Stderr; !strings.Contains(warnings, "locked/b") {
		t.Errorf("the warnings are:\n%s", warnings)
	}
	e.expect("files", "map[a:a locked/: z:z]", fmt.Sprint(harness.ReadTree(t, e.Path("out"))))
}

func TestRestoreInterruptedLeavesOnlyWholeFiles(t *testing.T) {
	tree := harness.Tree{}
	for i := range 40 {
		tree[fmt.Sprint(i)] = harness.Random(3, 1<<20)
	}
	e := newRecovery(t, tree)
	e.MustRun("backup", "src", "store")
	cmd := e.Command("restore", "store", "latest", "out")
	e.Must(cmd.Start())
	for start := time.Now(); time.Since(start) < time.Minute; { // A pause could miss the whole run.
		if names, _ := os.ReadDir(e.Path("out")); len(names) > 0 {
			break
		}
	}
	e.Must(cmd.Process.Signal(os.Interrupt))
	_ = cmd.Wait() // it may have finished first
	e.Must(filepath.WalkDir(e.Path("out"), func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() && (tree[d.Name()] == "" || harness.ReadFile(t, path) != tree[d.Name()]) {
			t.Errorf("%s is no whole file", path)
		}
		return err
	}))
}
