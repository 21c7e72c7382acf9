package integration

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// mountScale returns a size that CI can afford, or the full one if YESTERFS_FULL_SIZE=1.
func mountScale(usual, full int) int {
	if os.Getenv("YESTERFS_FULL_SIZE") == "1" {
		return full
	}
	return usual
}

func TestMountIsQuietForAFileManager(t *testing.T) {
	points := mountScale(40, 1000)
	r := newMountRig(t, harness.Tree{})
	for i := range points {
		r.write(harness.Tree{"note": fmt.Sprint(i), "photos/a.jpg": "picture"})
		r.backup(fmt.Sprintf("%d-%02d-01 12:00", 1926+i/12, 1+i%12))
	}
	r.Must(os.Rename(r.Path("store/packs"), r.Path("packs"))) // Looking needs no file data.
	m := r.Mount("store")
	browse := func() (requests int64) {
		before := r.counter(m, "io", "syscw")
		days := r.names(m.Dir)
		if len(days) != points+4 {
			t.Fatalf("the root has %d names", len(days))
		}
		for _, day := range days[:points] {
			r.wantNames(m.Path(day), "note", "photos")
			r.stat(m.Path(day, "note"))
			for _, probe := range []string{".Trash-1000", day + "/.hidden"} {
				if _, err := os.Lstat(m.Path(probe)); !errors.Is(err, fs.ErrNotExist) {
					t.Fatalf("%s: %v", probe, err)
				}
			}
		}
		return r.counter(m, "io", "syscw") - before
	}
	if first, second := browse(), browse(); first > int64(4*points+20) || second > int64(points/4) {
		t.Errorf("%d points took %d requests, and %d the second time", points, first, second)
	}
	if strings.Contains(m.Output(), "warning") {
		t.Errorf("the mount said %q", m.Output())
	}
}

func TestMountRebuildsOnlyTheRangeThatIsRead(t *testing.T) {
	old := harness.Random(1, 24<<20)
	r := newMountRig(t, harness.Tree{"film": old})
	r.backup("2009-07-20 12:00")
	r.write(harness.Tree{"film": "a new start" + old[100:]})
	r.backup("2009-07-21 12:00")
	m := r.Mount("store")
	file, err := os.Open(m.Path("2009-07-20/film"))
	r.Must(err)
	defer file.Close()
	before, head := r.counter(m, "io", "rchar"), make([]byte, 4096)
	_, err = io.ReadFull(file, head)
	r.Must(err)
	if read := r.counter(m, "io", "rchar") - before; string(head) != old[:4096] || read > 1<<20 {
		t.Errorf("the first 4 KiB took %d bytes from the store, or are wrong", read)
	}
}

func TestMountStreamsAHugeFolderAtEveryPoint(t *testing.T) {
	files, points := mountScale(5000, 200_000), 6
	r := newMountRig(t, harness.Tree{})
	var want []string
	for i := range files {
		want = append(want, fmt.Sprintf("message-%07d.eml", i))
		r.Must(os.WriteFile(r.source(want[i]), nil, 0o644))
	}
	for day := range points {
		r.backup(fmt.Sprintf("2009-07-2%d 12:00", day))
	}
	m := r.Mount("store")

	dir, err := os.Open(m.Path("latest"))
	r.Must(err)
	defer dir.Close()
	before := r.counter(m, "io", "wchar")
	first, err := dir.Readdirnames(10)
	if sent := r.counter(m, "io", "wchar") - before; err != nil || sent > 200<<10 {
		t.Errorf("the first names took %d bytes, %v", sent, err)
	}
	if rest, err := dir.Readdirnames(0); !slices.Equal(append(first, rest...), want) {
		t.Errorf("got %d of %d names, or in another order: %v", len(first)+len(rest), files, err)
	}
	if listed := strings.Count(r.MustTool("ls", "-R", m.Dir), ".eml\n"); listed != files*(2*points+2) { // days, points/, and twice in history/
		t.Errorf("ls -R shows %d files", listed)
	}
	if peak := r.counter(m, "status", "VmHWM") >> 10; peak > 150 && os.Getenv("YESTERFS_RACE") == "" {
		t.Errorf("the mount took %d MiB", peak)
	}
}
