package integration

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// backupReport is what a backup that exits 0 says.
type backupReport struct {
	New, Updated, Deleted, Renamed int
	BytesRead                      int64 `json:"bytes_read"`
	Corrected                      []struct{ Path string }
	said                           string
}

func (r *backupReport) changes() int { return r.New + r.Updated + r.Deleted + r.Renamed }

func (r *backupReport) corrected() (paths []string) {
	for _, c := range r.Corrected {
		paths = append(paths, c.Path)
	}
	return paths
}

func backUp(t *testing.T, env *harness.Env, args ...string) backupReport {
	t.Helper()
	result := env.MustRun(append([]string{"backup", "--json"}, args...)...)
	r := backupReport{said: result.Stderr}
	env.Must(json.Unmarshal([]byte(result.Stdout), &r))
	return r
}

func expectLatest(t *testing.T, env *harness.Env, want harness.Tree) {
	t.Helper()
	env.MustRun("restore", "store", "latest", "out")
	expectTree(t, want, env.Path("out"))
	env.Must(os.RemoveAll(env.Path("out")))
}

// share is a source on sshfs, which numbers inodes in the order of their lookup.
type share struct {
	*harness.Drive
	server string // the folder that it shows
	tree   harness.Tree
}

func newShare(t *testing.T, env *harness.Env, dir string) share {
	s := share{Drive: env.NewDrive(harness.SSHFS, env.Path(dir)), tree: lookalikes(4)}
	s.server = filepath.Join(s.Backing, "a")
	// The ctime that sshfs gives is the mtime.
	writeAsOfOld(t, s.server, s.tree)
	return s
}

// remountAndLookAt decides which file gets which inode number.
func (s share) remountAndLookAt(t *testing.T, folders ...string) {
	s.Remount()
	for _, folder := range folders {
		harness.ReadFile(t, filepath.Join(s.Dir, folder, "key"))
	}
}

func TestSourceWithMadeUpInodesIsReadAndShowsNoChange(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	s := newShare(t, env, "source")
	s.remountAndLookAt(t, "u00", "u01", "u02", "u03")
	backUp(t, env, "source", "store")
	env.VerifyAtEnd("store")
	for flag, explanations := range map[string]int{"--verbose": 1, "--rehash": 0, "--trust-mtime": 0} {
		s.remountAndLookAt(t, "u01", "u00", "u03", "u02")
		r := backUp(t, env, "source", "store", flag)
		if r.changes() > 0 || (r.BytesRead == 0) != (flag == "--trust-mtime") || strings.Count(r.said, "fuse.sshfs") != explanations {
			t.Errorf("%s gives %+v", flag, r)
		}
		expectLatest(t, env, s.tree)
	}
	// Neither an inode number nor a time shows this edit.
	s.tree["u02/key"] = "KEY NUMBER 02"
	writeAsOfOld(t, s.server, harness.Tree{"u02/key": s.tree["u02/key"]})
	s.Remount()
	if r := env.Expect(3, "verify", "store", "--source", "source"); !strings.Contains(r.Stdout, "differs  u02/key\n") {
		t.Errorf("verify says:\n%s", r.Stdout)
	}
	if r := backUp(t, env, "source", "store"); r.Updated != 1 || r.changes() != 1 || r.Corrected != nil {
		t.Errorf("the edit gives %+v", r)
	}
	expectLatest(t, env, s.tree)
}

func TestSourceIsReadAgainAfterTheFirstRelease(t *testing.T) {
	t.Parallel()
	old, wrong := harness.FirstRelease(t), []string{"u00/key", "u01/key"}
	// spoil has the first release store two files with each other's content.
	spoil := func(t *testing.T, env *harness.Env) share {
		s := newShare(t, env, "source")
		env.VerifyAtEnd("store")
		s.remountAndLookAt(t, "u00", "u01", "u02", "u03")
		env.MustTool(old, "backup", "source", "store")
		s.remountAndLookAt(t, "u01", "u00", "u02", "u03")
		env.MustTool(old, "backup", "source", "store")
		return s
	}
	expectCorrected := func(t *testing.T, r backupReport, want []string) {
		t.Helper()
		if !slices.Equal(r.corrected(), want) || r.Updated != len(want) || r.Renamed > 0 || strings.Count(r.said, "other content") != len(want) {
			t.Errorf("got %+v, want %q to be corrected", r, want)
		}
	}
	t.Run("trusting mtimes, with the first release in between", func(t *testing.T) {
		env := harness.New(t)
		s := spoil(t, env)
		expectCorrected(t, backUp(t, env, "source", "store", "--trust-mtime"), wrong)
		expectLatest(t, env, s.tree)
		env.MustTool(old, "checkpoint", "store", "mended")
		env.MustTool(old, "prune", "store", "--keep-last", "1")
		env.Must(os.RemoveAll(filepath.Join(env.Home, ".cache")))
		if r := backUp(t, env, "source", "store", "--trust-mtime"); r.BytesRead > 0 || r.said != "" {
			t.Errorf("after a prune by the first release and the loss of the cache: %+v", r)
		}
		s.remountAndLookAt(t, "u00", "u01", "u03", "u02")
		env.MustTool(old, "backup", "source", "store")
		expectCorrected(t, backUp(t, env, "source", "store", "--trust-mtime"), []string{"u02/key", "u03/key"})
		expectLatest(t, env, s.tree)
	})
	t.Run("moved to a local disk", func(t *testing.T) {
		env := harness.New(t)
		s := spoil(t, env)
		expectCorrected(t, backUp(t, env, s.server, "store", "--source-moved"), wrong)
		expectLatest(t, env, s.tree)
		if r := backUp(t, env, s.server, "store"); r.BytesRead > 0 {
			t.Errorf("the next backup gives %+v", r)
		}
	})
	t.Run("unreadable at first", func(t *testing.T) {
		env := harness.New(t)
		s := spoil(t, env)
		env.Must(os.Rename(filepath.Join(s.server, "u00"), filepath.Join(s.Backing, "aside")))
		s.Remount()
		args := []string{"source", "store", "--trust-mtime", "--only", "u00", "--only", "u01", "--only", "u02", "--only", "u03"}
		for range 2 {
			env.Refuses(3, []string{"u00", "missing"}, append([]string{"backup"}, args...)...)
		}
		env.Must(os.Rename(filepath.Join(s.Backing, "aside"), filepath.Join(s.server, "u00")))
		s.Remount()
		expectCorrected(t, backUp(t, env, args...), wrong[:1])
		expectLatest(t, env, s.tree)
	})
	t.Run("an edit that kept its mtime is no mistake", func(t *testing.T) {
		env := harness.New(t)
		writeAsOfOld(t, env.Path("source"), harness.Tree{"song": "tag one", "other": "stays"})
		env.MustTool(old, "backup", "source", "store")
		writeAsOfOld(t, env.Path("source"), harness.Tree{"song": "tag two"})
		if r := backUp(t, env, "source", "store"); r.Corrected != nil || r.Updated != 1 || r.BytesRead != 12 || !strings.Contains(r.said, "this once") {
			t.Errorf("got %+v", r)
		}
	})
}

func TestSourceChangedThroughAMemoryMapIsFoundByVerify(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	// On tmpfs no writeback makes the second write show in the file's times.
	env.NewDrive(tmpfs, env.Path("source"))
	harness.WriteTree(t, env.Path("source"), harness.Tree{"db/data": harness.Random(1, 600_000), "sparse": "start", "edited": "one", "deleted": "x"})
	env.Must(os.Truncate(env.Path("source/sparse"), 1<<20))
	mapped := map[string][]byte{}
	for _, name := range []string{"db/data", "sparse"} {
		fd, err := unix.Open(env.Path("source", name), unix.O_RDWR|unix.O_CLOEXEC, 0)
		env.Must(err)
		mapped[name], err = unix.Mmap(fd, 0, 600_000, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		env.Must(err, unix.Close(fd))
		defer func() { env.Must(unix.Munmap(mapped[name])) }()
	}
	mapped["db/data"][500_000]++
	env.MustRun("backup", "source", "store")
	stored := harness.ReadFile(t, env.Path("source/db/data"))
	writeAsOfOld(t, env.Path("source"), harness.Tree{"edited": "two"})
	env.Must(os.Remove(env.Path("source/deleted")))
	env.MustRun("verify", "store", "--source", "source")

	mapped["db/data"][500_000]++
	mapped["sparse"][500_000] += 1 + mapped["sparse"][500_000]
	r := env.Expect(3, "verify", "store", "--source", "source", "--quiet")
	if r.Stdout != "differs  db/data\ndiffers  sparse\n" || !strings.Contains(r.Stderr, "restore") || !strings.Contains(r.Stderr, "--rehash") {
		t.Errorf("verify says:\n%s%s", r.Stdout, r.Stderr)
	}
	env.MustRun("verify", "store")
	env.MustRun("backup", "source", "store")
	env.MustRun("restore", "store", "latest", "out", "db/data")
	if harness.ReadFile(t, env.Path("out/db/data")) != stored {
		t.Error("the stored version was given up")
	}
	env.MustRun("backup", "source", "store", "--rehash")
	env.MustRun("verify", "store", "--source", "source")
	env.Refuses(1, []string{"holds nothing of the newest point"}, "verify", "store", "--source", "store")
}

func TestSourceIsBackedUpWithoutStatx(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	tree := harness.Tree{"folder/file": "content", "link": "-> folder"}
	harness.WriteTree(t, env.Path("source"), tree)
	without := func(errno string, args ...string) string {
		trace := []string{"-f", "--seccomp-bpf", "-o", "trace", "-e", "trace=statx", "-e", "inject=statx:error=" + errno, harness.Binary(t)}
		return env.MustTool("strace", append(trace, args...)...)
	}
	without("ENOSYS", "backup", "source", "store")
	if !strings.Contains(harness.ReadFile(t, env.Path("trace")), "INJECTED") {
		t.Fatal("no call was made to fail")
	}
	without("ENOSYS", "restore", "store", "latest", "out")
	harness.CompareTrees(t, env.Path("source"), env.Path("out"))
	if said := without("EPERM", "backup", "source", "store"); !strings.Contains(said, "no changes") {
		t.Errorf("the next backup says %q", said)
	}
	if r := backUp(t, env, "source", "store"); r.BytesRead > 0 || r.changes() > 0 {
		t.Errorf("with statx back: %+v", r)
	}
}

func TestSourceOnAnotherHostIsWarnedOf(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	harness.WriteTree(t, env.Path("source"), harness.Tree{"file": "content"})
	if r := env.RunCommand(env.Tool("unshare", "-ru", "true")); r.Code != 0 {
		harness.Unavailable(t, "cannot make a namespace: %s", r.Stderr)
	}
	for i, host := range []string{"laptop", "desktop", "desktop"} {
		r := env.RunCommand(env.Tool("unshare", "-ru", "sh", "-c", `hostname "$0" && exec yesterfs backup -q source store`, host))
		if warned := strings.Contains(r.Stderr, "laptop") && strings.Contains(r.Stderr, "desktop"); r.Code != 0 || warned != (i == 1) {
			t.Errorf("backup %d exits %d, and says %q", i, r.Code, r.Stderr)
		}
		if points := env.MustRun("points", "store").Stdout; strings.Contains(points, "on laptop") != (i > 0) || strings.Count(points, "on desktop") != i {
			t.Errorf("after backup %d the points are:\n%s", i, points)
		}
	}
}
