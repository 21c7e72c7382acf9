package integration

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func (r mountRig) touch(name string, seconds, nanoseconds int64) {
	r.t.Helper()
	at := unix.Timespec{Sec: seconds, Nsec: nanoseconds}
	r.Must(unix.UtimesNanoAt(unix.AT_FDCWD, r.source(name), []unix.Timespec{at, at}, unix.AT_SYMLINK_NOFOLLOW))
}

func TestMountEqualsItsSourceForRsync(t *testing.T) {
	r := newMountRig(t, harness.Tree{
		"dir/plain": "text", "dir/sub/": "", "empty": "", "setuid": "x", "sticky/": "", "large": harness.Random(1, 3<<20),
		"link": "-> dir/plain", "dangling": "-> /no/such/place", "before1970": "old",
	})
	r.Must(
		os.Link(r.source("dir/plain"), r.source("twin")), unix.Chmod(r.source("setuid"), 0o6751), unix.Chmod(r.source("sticky"), 0o1777),
		unix.Mkfifo(r.source("fifo"), 0o640), unix.Mknod(r.source("socket"), unix.S_IFSOCK|0o600, 0),
		unix.Setxattr(r.source("dir/plain"), "user.bytes", []byte("a\x00\xff"), 0), unix.Setxattr(r.source("dir"), "user.empty", nil, 0),
	)
	if os.Geteuid() == 0 {
		r.Must(
			unix.Mknod(r.source("char"), unix.S_IFCHR|0o666, int(unix.Mkdev(1, 3))),
			unix.Mknod(r.source("block"), unix.S_IFBLK|0o600, int(unix.Mkdev(259, 70_000))),
			os.Lchown(r.source("link"), 1234, 5678), unix.Setxattr(r.source("empty"), "trusted.note", []byte("x"), 0),
		)
	}
	r.MustTool("setfacl", "-m", "u:1234:r-x,d:g:5678:rwx", "source/dir/sub")
	r.touch("before1970", -1, 0)
	r.touch("dir", 1248000000, 123456789)
	r.touch("link", 10_413_792_000, 1) // the year 2300
	r.backup("2009-07-20 12:00")
	r.backup("2009-07-21 12:00")
	r.VerifyAtEnd("store")
	m := r.Mount("store")

	for _, dir := range []string{"2009-07-20", "latest", "points/2009-07-21_120000"} {
		if differences := r.MustTool("rsync", "-naHAXc", "--delete", "--itemize-changes", m.Path(dir)+"/", "source/"); differences != "" {
			t.Errorf("%s differs:\n%s", dir, differences)
		}
		harness.CompareTrees(t, r.Path("source"), m.Path(dir))
	}
	for name, want := range map[string]int{".": 4, "dir": 3, "dir/sub": 2, "twin": 2, "dir/plain": 2, "large": 1} {
		if got := r.stat(m.Path("2009-07-20", name)).Nlink; int(got) != want {
			t.Errorf("%s has %d links, want %d", name, got, want)
		}
	}
	inode := func(path string) uint64 { return r.stat(m.Path(path)).Ino }
	if twin := inode("2009-07-20/twin"); twin != inode("2009-07-20/dir/plain") || twin == inode("2009-07-21/twin") {
		t.Error("hard links must share an inode number within a point, and only there")
	}
	r.wantLink(m.Path("latest/dangling"), "/no/such/place")
	if got := r.stat(m.Path("latest/large")).Blocks; got != 3<<20/512 {
		t.Errorf("3 MiB take %d blocks", got)
	}
	if _, err := unix.Getxattr(m.Path("latest/twin"), "user.bytes", make([]byte, 2)); !errors.Is(err, unix.ERANGE) {
		t.Errorf("getxattr with too little room: %v", err)
	}
	var fsStat unix.Statfs_t
	r.Must(unix.Statfs(m.Dir, &fsStat))
	const flags = unix.ST_RDONLY | unix.ST_NOSUID | unix.ST_NODEV
	if fsStat.Namelen != 255 || fsStat.Flags&flags != flags || int64(fsStat.Blocks)*fsStat.Frsize < 3<<20 {
		t.Errorf("statfs gives %+v", fsStat)
	}
}

func TestMountKeepsAnyNameAndPath(t *testing.T) {
	tree := harness.Tree{"\xfe": "fe", "\xff": "ff", strings.Repeat("n", 255): "long", "new\nline": "nl", "latest": "mine", "points/history": "mine too"}
	r := newMountRig(t, tree)
	descend := func(dir string, create bool) int { // 6,000 bytes deep
		fd, err := unix.Open(dir, unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
		r.Must(err)
		for range 30 {
			name := strings.Repeat("d", 199)
			if create {
				r.Must(unix.Mkdirat(fd, name, 0o755))
			}
			next, err := unix.Openat(fd, name, unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
			r.Must(err, unix.Close(fd))
			fd = next
		}
		t.Cleanup(func() { unix.Close(fd) })
		return fd
	}
	r.Must(os.WriteFile(fmt.Sprintf("/proc/self/fd/%d/deep", descend(r.Path("source"), true)), []byte("bottom"), 0o644))
	r.backup("2009-07-20 12:00")
	m := r.Mount("store")
	for name, content := range tree {
		r.wantFile(m.Path("latest", name), content)
	}
	r.wantNames(m.Path("latest"), r.names(r.Path("source"))...)
	r.wantNames(m.Path("history"), r.names(r.Path("source"))...)
	r.wantFile(fmt.Sprintf("/proc/self/fd/%d/deep", descend(m.Path("latest"), false)), "bottom")
	r.wantFile(fmt.Sprintf("/proc/self/fd/%d/deep/deep.2009-07-20_120000", descend(m.Path("history"), false)), "bottom")
}

func TestMountKeepsHoles(t *testing.T) {
	const size, first, second, length = 400 << 30, 1 << 30, 300 << 30, 512 << 10
	r := newMountRig(t, harness.Tree{})
	data := harness.Random(1, length)
	file, err := os.Create(r.source("sparse"))
	r.Must(err)
	_, err1 := file.WriteAt([]byte(data), first)
	_, err2 := file.WriteAt([]byte(data), second)
	r.Must(err1, err2, file.Truncate(size), file.Close())
	r.backup("2009-07-20 12:00")
	m := r.Mount("store")

	if st := r.stat(m.Path("latest/sparse")); st.Size != size || st.Blocks != 2*length/512 {
		t.Errorf("size %d in %d blocks", st.Size, st.Blocks)
	}
	file, err = os.Open(m.Path("latest/sparse"))
	r.Must(err)
	defer file.Close()
	for _, seek := range []struct {
		from   int64
		whence int
		want   int64 // -1 for ENXIO
	}{
		{0, unix.SEEK_DATA, first}, {0, unix.SEEK_HOLE, 0}, {first + 1, unix.SEEK_DATA, first + 1}, {first, unix.SEEK_HOLE, first + length},
		{first + length, unix.SEEK_DATA, second}, {second + length, unix.SEEK_DATA, -1}, {size - 1, unix.SEEK_HOLE, size - 1}, {size, unix.SEEK_HOLE, -1},
	} {
		if got, err := unix.Seek(int(file.Fd()), seek.from, seek.whence); got != seek.want || (got < 0) != errors.Is(err, unix.ENXIO) {
			t.Errorf("%+v: got %d, %v", seek, got, err)
		}
	}
	zeros := strings.Repeat("\x00", length)
	for _, at := range []int64{first, second} { // The second read gets buffers that have held data.
		if got, err := io.ReadAll(io.NewSectionReader(file, at-length, 3*length)); string(got) != zeros+data+zeros {
			t.Errorf("wrong bytes around %d: %v", at, err)
		}
	}
}

func TestMountShowsEachPointItsOwnType(t *testing.T) {
	r := newMountRig(t, harness.Tree{})
	var snapshots []harness.Snapshot
	for day, tree := range []harness.Tree{{"x": "a file"}, {"x/inner": "in a folder"}, {"x": "-> elsewhere"}} {
		r.Must(os.RemoveAll(r.source("x")))
		r.write(tree)
		r.backup(fmt.Sprintf("2009-07-2%d 12:00", day))
		snapshots = append(snapshots, harness.Snap(t, r.Path("source")))
	}
	m := r.Mount("store")
	for day, snapshot := range snapshots {
		snapshot.Compare(t, m.Path(fmt.Sprint("2009-07-2", day)))
	}
	r.wantNames(m.Path("history/x"), "inner", "x.2009-07-20_120000", "x.2009-07-22_120000")
}

func TestMountConfinesLinksOnRequest(t *testing.T) {
	r := newMountRig(t, harness.Tree{"file": "then", "etc/hosts": "ours"})
	links := []struct{ name, exact, confined string }{
		{"a/absolute", r.source("file"), "../file"},
		{"a/outside", "/etc/hosts", "../etc/hosts"},
		{"a/climbing", "../../source/file", "../file"},
		{"a/relative", "./../file", "./../file"},
		{"a/sibling", r.Path("source-2/file"), ".." + r.Path("source-2/file")},
		{"top", r.Path("source"), "."},
	}
	for _, l := range links {
		r.write(harness.Tree{l.name: "-> " + l.exact})
	}
	r.backup("2009-07-20 12:00")
	r.write(harness.Tree{"file": "today"})
	exact, confined := r.Mount("store"), r.Mount("store", "--confine-links")
	for _, l := range links {
		r.wantLink(exact.Path("latest", l.name), l.exact)
		r.wantLink(confined.Path("latest", l.name), l.confined)
	}
	r.wantFile(exact.Path("latest/a/absolute"), "today")
	for _, path := range []string{"latest/a", "points/2009-07-20_120000/a"} {
		r.wantFile(confined.Path(path, "absolute"), "then")
	}
	r.wantFile(confined.Path("history/a/absolute/absolute.2009-07-20_120000"), "then")
	r.wantFile(confined.Path("history/a/relative/relative.2009-07-20_120000"), "then")
}
