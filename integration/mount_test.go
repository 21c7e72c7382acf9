package integration

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// mountRig is an Env with the folder "source", which it backs up into "store".
type mountRig struct {
	*harness.Env
	t *testing.T
}

func newMountRig(t *testing.T, tree harness.Tree) mountRig {
	t.Helper()
	harness.RequireFUSE(t)
	r := mountRig{harness.New(t), t}
	r.write(tree)
	return r
}

// mountedRig is a rig whose tree has been backed up on 2009-07-20, and its mount.
func mountedRig(t *testing.T, tree harness.Tree) (mountRig, *harness.Mount) {
	t.Helper()
	r := newMountRig(t, tree)
	r.backup("2009-07-20 12:00")
	r.VerifyAtEnd("store")
	return r, r.Mount("store")
}

func (r mountRig) source(name string) string { return r.Path("source", name) }

func (r mountRig) write(tree harness.Tree) {
	r.t.Helper()
	harness.WriteTree(r.t, r.Path("source"), tree)
}

func (r mountRig) backup(at string) {
	r.t.Helper()
	r.MustRun("backup", "source", "store", "--at", at)
}

// names lists a folder, or gives nil if it cannot.
func (mountRig) names(dir string) (names []string) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}

func (r mountRig) wantNames(dir string, want ...string) {
	r.t.Helper()
	if diff := cmp.Diff(want, r.names(dir)); diff != "" {
		r.t.Errorf("%s (-want +got):\n%s", dir, diff)
	}
}

func (r mountRig) awaitNames(dir string, want ...string) {
	r.t.Helper()
	harness.Eventually(r.t, fmt.Sprintf("%s to hold %q", dir, want), func() bool { return slices.Equal(r.names(dir), want) })
}

// awaitFile is for a name that has just changed: the kernel is told of each in turn,
// so a listing can be ahead of it.
func (r mountRig) awaitFile(path, want string) {
	r.t.Helper()
	harness.Eventually(r.t, fmt.Sprintf("%s to hold %q", path, want), func() bool {
		got, err := os.ReadFile(path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			r.t.Fatal(err)
		}
		return string(got) == want
	})
}

func (r mountRig) wantFile(path, want string) {
	r.t.Helper()
	if got := harness.ReadFile(r.t, path); got != want {
		r.t.Errorf("%s holds %.40q (%d bytes), want %.40q (%d bytes)", path, got, len(got), want, len(want))
	}
}

func (r mountRig) wantLink(path, want string) {
	r.t.Helper()
	if got, err := os.Readlink(path); got != want || r.stat(path).Size != int64(len(want)) {
		r.t.Errorf("%s -> %q (%v) of size %d, want %q", path, got, err, r.stat(path).Size, want)
	}
}

func (r mountRig) stat(path string) (st unix.Stat_t) {
	r.t.Helper()
	if err := unix.Lstat(path, &st); err != nil {
		r.t.Fatalf("%s: %v", path, err)
	}
	return st
}

// counter returns a figure of the server's from a file of /proc/PID.
func (r mountRig) counter(m *harness.Mount, file, name string) (value int64) {
	r.t.Helper()
	_, rest, _ := strings.Cut("\n"+harness.ReadFile(r.t, fmt.Sprintf("/proc/%d/%s", m.Process.Pid, file)), "\n"+name+":")
	_, err := fmt.Sscan(rest, &value)
	r.Must(err)
	return value
}

func TestMountShowsDaysPointsAndCheckpoints(t *testing.T) {
	r := newMountRig(t, harness.Tree{"a/report.txt": "one"})
	r.backup("2009-07-20 09:00")
	r.write(harness.Tree{"a/report.txt": "two"})
	r.backup("2009-07-20 18:00")
	r.write(harness.Tree{"a/report.txt": "three"})
	r.backup("2009-07-22 00:00")
	r.MustRun("checkpoint", "store", "first", "2009-07-20_090000")
	r.Setenv("TZ", "Pacific/Honolulu") // Names do not follow the zone of whoever mounts.
	m := r.Mount("store")

	r.wantNames(m.Dir, "2009-07-20", "2009-07-22", "checkpoints", "history", "latest", "points")
	r.wantNames(m.Path("points"), "2009-07-20_090000", "2009-07-20_180000", "2009-07-22_000000")
	r.wantLink(m.Path("latest"), "2009-07-22")
	r.wantLink(m.Path("checkpoints/first"), "../points/2009-07-20_090000")
	for dir, want := range map[string]string{"checkpoints/first": "one", "2009-07-20": "two", "points/2009-07-20_180000": "two", "latest": "three"} {
		r.wantFile(m.Path(dir, "a/report.txt"), want)
	}
	for _, name := range []string{".", "points", "checkpoints", "latest"} {
		if got := r.stat(m.Path(name)).Mtim.Sec; got != time.Date(2009, 7, 22, 0, 0, 0, 0, time.UTC).Unix() {
			t.Errorf("%s is dated %v, want the newest point's time", name, time.Unix(got, 0))
		}
	}
	if links := r.stat(m.Dir).Nlink; links != 2+5 {
		t.Errorf("the root has %d links, want 7", links)
	}
	// Looking at the same point by its other name must not move someone who is inside.
	inside, err := os.Open(m.Path("2009-07-22/a"))
	r.Must(err)
	defer inside.Close()
	r.stat(m.Path("points/2009-07-22_000000/a"))
	if at, _ := os.Readlink(fmt.Sprint("/proc/self/fd/", inside.Fd())); at != m.Path("2009-07-22/a") {
		t.Errorf("an open folder moved to %s", at)
	}
}

func TestMountRefusesEveryWrite(t *testing.T) {
	r, m := mountedRig(t, harness.Tree{"file": "text", "dir/": ""})
	for _, dir := range []string{"latest", "points/2009-07-20_120000"} {
		file, fresh := m.Path(dir, "file"), m.Path(dir, "new")
		open := func(path string, flags int) error {
			_, err := unix.Open(path, flags|unix.O_CLOEXEC, 0o644)
			return err
		}
		for what, err := range map[string]error{
			"write": open(file, unix.O_WRONLY), "create": open(fresh, unix.O_CREAT|unix.O_WRONLY),
			"tmpfile": open(m.Path(dir), unix.O_TMPFILE|unix.O_WRONLY), "truncate": os.Truncate(file, 0),
			"mkdir": os.Mkdir(fresh, 0o755), "mkdir in the root": os.Mkdir(m.Path(".Trash-1000"), 0o700),
			"mkdir in history": os.Mkdir(m.Path("history/new"), 0o700), "mkfifo": unix.Mkfifo(fresh, 0o644),
			"unlink": unix.Unlink(file), "rmdir": unix.Rmdir(m.Path(dir, "dir")), "rename": unix.Rename(file, fresh),
			"link": os.Link(file, fresh), "symlink": os.Symlink("x", fresh), "chmod": os.Chmod(file, 0o600),
			"chown": os.Chown(file, os.Getuid(), -1), "touch": os.Chtimes(file, time.Now(), time.Now()),
			"setxattr": unix.Setxattr(file, "user.a", nil, 0), "removexattr": unix.Removexattr(file, "user.a"),
			"access": unix.Access(file, unix.W_OK),
		} {
			if !errors.Is(err, unix.EROFS) {
				t.Errorf("%s in %s: %v, want EROFS", what, dir, err)
			}
		}
		r.wantFile(file, "text")
	}
}

func TestMountFollowsBackupsCheckpointsAndPrunes(t *testing.T) {
	r := newMountRig(t, harness.Tree{"a.txt": "one"})
	r.MustRun("init", "store")
	r.VerifyAtEnd("store")
	m := r.Mount("store")
	r.wantNames(m.Dir, "checkpoints", "history", "points")
	r.wantNames(m.Path("history"))
	for _, name := range []string{"latest", "2009-07-20", "checkpoints/kept", "history/a.txt"} { // The kernel remembers these.
		if _, err := os.Lstat(m.Path(name)); !errors.Is(err, fs.ErrNotExist) {
			t.Fatalf("%s in an empty store: %v", name, err)
		}
	}

	r.backup("2009-07-20 09:00")
	r.awaitNames(m.Dir, "2009-07-20", "checkpoints", "history", "latest", "points")
	r.awaitFile(m.Path("latest/a.txt"), "one")
	r.awaitNames(m.Path("history"), "a.txt")
	r.awaitNames(m.Path("history/a.txt"), "a.2009-07-20_090000.txt")
	early, err := os.Open(m.Path("2009-07-20/a.txt"))
	r.Must(err)
	defer early.Close()

	r.write(harness.Tree{"a.txt": "second"})
	r.backup("2009-07-20 18:00")
	r.awaitFile(m.Path("2009-07-20/a.txt"), "second")
	r.awaitNames(m.Path("history/a.txt"), "a.2009-07-20_090000.txt", "a.2009-07-20_180000.txt")
	if got, err := io.ReadAll(early); string(got) != "one" {
		t.Errorf("a file changed under its reader: %q, %v", got, err)
	}

	r.backup("2009-07-21 09:00")
	r.MustRun("checkpoint", "store", "kept")
	r.awaitNames(m.Path("checkpoints"), "kept")
	r.awaitFile(m.Path("checkpoints/kept/a.txt"), "second")
	harness.Eventually(t, "latest to move", func() bool { target, _ := os.Readlink(m.Path("latest")); return target == "2009-07-21" })

	r.MustRun("prune", "store", "--keep-last", "1")
	r.awaitNames(m.Dir, "2009-07-21", "checkpoints", "history", "latest", "points")
	r.awaitNames(m.Path("points"), "2009-07-21_090000")
	r.awaitNames(m.Path("history/a.txt"), "a.2009-07-21_090000.txt")
	harness.Eventually(t, "the pruned day to go", func() bool {
		_, err := os.Lstat(m.Path("2009-07-20/a.txt"))
		return errors.Is(err, fs.ErrNotExist)
	})
	if strings.Contains(m.Output(), "warning") {
		t.Errorf("the mount said %q", m.Output())
	}
}

func TestMountReaderOutlastsBackupsAndPrunes(t *testing.T) {
	const size = 12 << 20 // well past what is read ahead
	doomed := harness.Random(1, size)
	kept := doomed[:size/2] + "edit" + doomed[size/2:]
	r := newMountRig(t, harness.Tree{"big": doomed + harness.Random(2, size/4)})
	r.backup("2009-07-19 12:00")
	r.write(harness.Tree{"big": kept})
	r.backup("2009-07-20 12:00")
	r.VerifyAtEnd("store")
	m := r.Mount("store", "--cache-size", "1M")
	start := func(day string) *os.File {
		file, err := os.Open(m.Path(day, "big"))
		r.Must(err)
		t.Cleanup(func() { file.Close() })
		_, err = io.ReadFull(file, make([]byte, 4096))
		r.Must(err)
		return file
	}
	ofDoomed, ofKept := start("2009-07-19"), start("2009-07-20")

	// Every chunk becomes a delta, and the packs that held them go.
	edited := []byte(kept)
	for i := 0; i < len(edited); i += 10_000 {
		edited[i]++
	}
	r.write(harness.Tree{"big": string(edited)})
	r.backup("2009-07-21 12:00")
	r.MustRun("prune", "store", "--point", "2009-07-19_120000")

	if rest, err := io.ReadAll(ofKept); err != nil || string(rest) != kept[4096:] {
		t.Errorf("the reader of a kept point got %d bytes, %v", len(rest), err)
	}
	whole := doomed[4096:] + harness.Random(2, size/4)
	if rest, err := io.ReadAll(ofDoomed); !strings.HasPrefix(whole, string(rest)) || err == nil && len(rest) < len(whole) {
		t.Errorf("the reader of a pruned point got %d other bytes, %v", len(rest), err)
	}
}

func TestMountHistoryFollowsRenamesAndKeepsTheDeleted(t *testing.T) {
	text := harness.Random(1, 50_000)
	r := newMountRig(t, harness.Tree{"docs/draft.odt": text, "gone.txt": "lost", "link": "-> gone.txt"})
	r.backup("2009-07-20 12:00")
	r.Must(os.Remove(r.source("gone.txt")), os.Rename(r.source("docs/draft.odt"), r.source("docs/report.odt")))
	r.write(harness.Tree{"docs/report.odt": text + "more"})
	r.backup("2009-07-21 12:00")
	r.backup("2009-07-22 12:00")
	m := r.Mount("store")
	want := harness.Tree{
		"docs/draft.odt/draft.2009-07-20_120000.odt":   text,
		"docs/report.odt/report.2009-07-20_120000.odt": text,
		"docs/report.odt/report.2009-07-21_120000.odt": text + "more",
		"gone.txt/gone.2009-07-20_120000.txt":          "lost",
		"link/link.2009-07-20_120000":                  "-> gone.txt",
	}
	r.wantFile(m.Path("history/gone.txt/gone.2009-07-20_120000.txt"), "lost") // before any listing
	if got := harness.ReadTree(t, m.Path("history")); !cmp.Equal(want, got) {
		t.Errorf("history/ holds %.60q", got)
	}
}

func TestMountGivesEIOForDamageAndNothingElse(t *testing.T) {
	old := harness.Random(1, 100_000)
	r := newMountRig(t, harness.Tree{"dir/a": "a", "dir/b": "b", "dir/edited": old, "dir/same": "same"})
	r.backup("2009-07-20 12:00")
	packs := func() (paths []string) {
		r.Must(filepath.WalkDir(r.Path("store/packs"), func(path string, d fs.DirEntry, err error) error {
			if err == nil && !d.IsDir() {
				paths = append(paths, path)
			}
			return err
		}))
		return paths
	}
	r.write(harness.Tree{"dir/edited": old[:500] + old[1500:]}) // The delta must hold these 1,000 bytes.
	r.backup("2009-07-21 12:00")
	damaged := 0
	for _, path := range packs() {
		if data := []byte(harness.ReadFile(t, path)); len(data) < 50_000 {
			if at := strings.Index(string(data), old[900:920]); at >= 0 {
				data[at] ^= 1
				r.Must(os.Chmod(path, 0o600), os.WriteFile(path, data, 0o600))
				damaged++
			}
		}
	}
	if damaged != 1 {
		t.Fatalf("found the delta in %d packs", damaged)
	}
	r.Must(os.RemoveAll(r.Path("store/parity"))) // or it would mend the bit

	m := r.Mount("store")
	harness.CompareTrees(t, r.Path("source"), m.Path("latest"))
	r.wantNames(m.Path("2009-07-20/dir"), "a", "b", "edited", "same")
	for range 3 {
		r.wantFile(m.Path("2009-07-20/dir/a"), "a") // These two start the reading ahead of their siblings.
		r.wantFile(m.Path("2009-07-20/dir/b"), "b")
		if got, err := os.ReadFile(m.Path("2009-07-20/dir/edited")); !errors.Is(err, unix.EIO) || !strings.HasPrefix(old, string(got)) {
			t.Errorf("a damaged version gave %d bytes, %v; want EIO", len(got), err)
		}
		if size := r.stat(m.Path("2009-07-20/dir/edited")).Size; size != int64(len(old)) {
			t.Errorf("a damaged version shrank to %d bytes", size)
		}
		r.wantFile(m.Path("2009-07-20/dir/same"), "same")
	}
	if said := m.Output(); strings.Count(said, "warning") != 1 || !strings.Contains(said, "cannot read 2009-07-20/dir/edited") {
		t.Errorf("want one warning with the path, got %q", said)
	}

	r.MustRun("mount", "store", "background")
	if _, err := os.ReadFile(r.Path("background/2009-07-20/dir/edited")); !errors.Is(err, unix.EIO) {
		t.Errorf("got %v, want EIO", err)
	}
	if log := harness.ReadFile(t, filepath.Join(r.Home, ".local/state/yesterfs/mount.log")); !strings.Contains(log, "2009-07-20/dir/edited") {
		t.Errorf("the log holds %q", log)
	}
}

func TestMountWarnsOfADamagedLog(t *testing.T) {
	r := newMountRig(t, harness.Tree{"a": "one"})
	r.backup("2009-07-20 12:00")
	before := r.names(r.Path("store/log"))
	r.write(harness.Tree{"a": "two"})
	r.backup("2009-07-21 12:00")
	for _, name := range r.names(r.Path("store/log")) {
		if !slices.Contains(before, name) {
			r.Must(os.Remove(r.Path("store/log", name)))
		}
	}
	if said := r.MustRun("mount", "store", "mnt").Stderr; !strings.Contains(said, "yesterfs repair") {
		t.Errorf("the mount said %q", said)
	}
	r.wantFile(r.Path("mnt/2009-07-20/a"), "one")
}
