package integration

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// cached reports whether the kernel has the page at an offset of a file, without asking the mount for it.
func (r mountRig) cached(path string, offset int64) bool {
	file, err := os.Open(path)
	r.Must(err)
	defer file.Close()
	page, err := unix.Mmap(int(file.Fd()), offset, 1, unix.PROT_READ, unix.MAP_SHARED)
	r.Must(err)
	defer func() { r.Must(unix.Munmap(page)) }()
	var state [1]byte
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&page[0])), 1, uintptr(unsafe.Pointer(&state[0])))
	return errno == 0 && state[0]&1 != 0
}

func (r mountRig) readStart(path string, size int) string {
	r.t.Helper()
	file, err := os.Open(path)
	r.Must(err)
	defer file.Close()
	start := make([]byte, size)
	_, err = io.ReadFull(file, start)
	r.Must(err)
	return string(start)
}

func TestMountReadsSmallFilesAheadOfACopy(t *testing.T) {
	tree := harness.Tree{}
	for i := range 600 {
		tree[fmt.Sprintf("d%d/f%03d", i%3, i)] = harness.Random(uint64(i), 1+i*17)
	}
	r, m := mountedRig(t, tree)
	r.MustTool("find", m.Path("2009-07-20"), "-ls")
	r.wantFile(m.Path("latest/d0/f000"), tree["d0/f000"])
	r.wantFile(m.Path("latest/d0/f003"), tree["d0/f003"])
	harness.Eventually(t, "a sibling in the page cache", func() bool { return r.cached(m.Path("latest/d0/f009"), 0) })
	harness.CompareTrees(t, r.Path("source"), m.Path("latest"))
}

// photos returns large files of sizes that are no multiple of a page, of which some compress.
func photos(count int) harness.Tree {
	tree := harness.Tree{}
	for i := range count {
		data := harness.Random(uint64(i), 3<<20+i*1001)
		if i%3 == 2 {
			data = fmt.Sprintf("%x", data[:len(data)/2])
		}
		tree[fmt.Sprintf("%02d.jpg", i)] = data
	}
	return tree
}

func TestMountReadsLargeFilesAheadOfACopy(t *testing.T) {
	tree := photos(6)
	tree["00.jpg"] = harness.Random(99, 12<<20+1)
	r := newMountRig(t, tree)
	sparse, err := os.Create(r.source("01.sparse"))
	r.Must(err)
	for _, offset := range []int64{5<<20 + 7, 9<<20 + 4095} {
		_, err = sparse.WriteAt([]byte(harness.Random(7, 700_001)), offset)
		r.Must(err)
	}
	r.Must(sparse.Truncate(14<<20+3), sparse.Close())
	r.backup("2009-07-20 12:00")
	m := r.Mount("store")
	r.names(m.Path("latest"))
	r.wantFile(m.Path("latest/00.jpg"), tree["00.jpg"])
	harness.Eventually(t, "the next file in the page cache", func() bool { return r.cached(m.Path("latest/01.jpg"), 0) })
	harness.CompareTrees(t, r.Path("source"), m.Path("latest"))
}

func TestMountDoesNotReadAheadOfALookAtEachLargeFile(t *testing.T) {
	tree := photos(12)
	r, m := mountedRig(t, tree)
	before := r.counter(m, "io", "rchar")
	for _, name := range r.names(m.Path("latest")) {
		if r.readStart(m.Path("latest", name), 4096) != tree[name][:4096] {
			t.Errorf("%s starts with the wrong bytes", name)
		}
	}
	if read := r.counter(m, "io", "rchar") - before; read > int64(len(tree))<<20 {
		t.Errorf("the starts of %d files took %d bytes from the store", len(tree), read)
	}
}

func TestMountDoesNotRunFarAheadOfAReaderOfLargeFiles(t *testing.T) {
	tree := harness.Tree{"a/film": harness.Random(1, 96<<20)}
	for i := range 40 {
		tree[fmt.Sprintf("b/%d/%d", i/4, i)] = "a small file"
	}
	r := newMountRig(t, tree)
	sparse, err := os.Create(r.source("a/disk"))
	r.Must(err)
	_, err = sparse.WriteAt([]byte(tree["a/film"][:1<<20]), 64<<20)
	r.Must(err, sparse.Close())
	r.backup("2009-07-20 12:00")
	for name, read := range map[string]func(m *harness.Mount){
		"a hole": func(m *harness.Mount) { r.readStart(m.Path("latest/a/disk"), 48<<20) },
		"a start, and then other files": func(m *harness.Mount) {
			r.readStart(m.Path("latest/a/film"), 4<<20)
			for _, dir := range r.names(m.Path("latest/b")) {
				time.Sleep(30 * time.Millisecond) // A slow reader leaves the mount time to overdo it.
				harness.CompareTrees(t, r.source("b/"+dir), m.Path("latest/b", dir))
			}
		},
	} {
		m := r.Mount("store")
		r.names(m.Path("latest/a"))
		before := r.counter(m, "io", "rchar")
		read(m)
		if fetched := r.counter(m, "io", "rchar") - before; fetched > 48<<20 {
			t.Errorf("reading %s took %d bytes from the store", name, fetched)
		}
		m.Unmount()
	}
}

func TestMountReadsNoDamageAheadOfACopy(t *testing.T) {
	want := harness.Random(1, 20<<20)
	r := newMountRig(t, harness.Tree{"film": want})
	r.MustRun("backup", "source", "store", "--no-parity")
	packs, err := filepath.Glob(r.Path("store/packs/*"))
	r.Must(err)
	for _, path := range packs {
		data := harness.ReadFile(t, path)
		r.Must(os.WriteFile(path, []byte(strings.Replace(data, want[15<<20:][:64], want[:64], 1)), 0o600))
	}
	got, err := os.ReadFile(r.Mount("store").Path("latest/film"))
	if !errors.Is(err, unix.EIO) || len(got) > 15<<20 || len(got) < 13<<20 || !strings.HasPrefix(want, string(got)) {
		t.Errorf("reading gave %d bytes, or wrong ones, and %v", len(got), err)
	}
}
