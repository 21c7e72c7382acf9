package versions

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"
)

// describe lists a folder of a point in the form of testdata/format1/points.txt,
// which was written from the source folder and not from a store.
func describe(t *testing.T, s *Store, p Point, dir uint64, prefix string) (lines []string) {
	err := s.List(t.Context(), p.Number, dir, "", func(e *Entry) bool {
		line := fmt.Sprintf("%s %x %o %d:%d %d.%09d %d", p.Name, prefix+e.Name, e.Mode, e.UID, e.GID, e.Mtime.Unix(), e.Mtime.Nanosecond(), e.Links)
		switch e.Mode & unix.S_IFMT {
		case unix.S_IFREG:
			f, err := s.OpenFile(t.Context(), e)
			if err != nil {
				t.Fatal(err)
			}
			data := make([]byte, e.Size)
			n, _ := f.ReadAt(t.Context(), data, 0)
			line += fmt.Sprintf(" %d %d %x", n, f.NextHole(0), sha256.Sum256(data))
		case unix.S_IFLNK:
			line += " " + e.Target
		case unix.S_IFCHR:
			line += fmt.Sprint(" ", e.Device)
		}
		for name, value := range e.Xattrs() {
			line += fmt.Sprintf(" %s=%x", name, value)
		}
		if lines = append(lines, line); e.Mode&unix.S_IFMT == unix.S_IFDIR {
			lines = append(lines, describe(t, s, p, e.ID, prefix+e.Name+"/")...)
		}
		return true
	})
	if err != nil {
		t.Fatal(err)
	}
	return lines
}

// The stores under testdata/format1 are frozen: every release must read them whole,
// and go on writing to them. Never make them again.
func TestFormat1StoresOpenWhole(t *testing.T) {
	listing, err := os.ReadFile("testdata/format1/points.txt")
	if err != nil {
		t.Fatal(err)
	}
	want := strings.Split(strings.TrimSpace(string(listing)), "\n")
	for _, kind := range []string{"plain", "plain/index.db", "encrypted"} {
		t.Run(kind, func(t *testing.T) {
			r := newHandRig(t)
			name, lost, _ := strings.Cut(kind, "/")
			r.must(os.CopyFS(r.location, os.DirFS("testdata/format1/"+name)))
			if lost != "" {
				r.must(os.Remove(filepath.Join(r.location, lost)))
			}
			r.opts.Password = func() ([]byte, error) { return []byte("format one"), nil }
			var points []Point
			r.with(func(s *Store) {
				points, err = s.Points(r.ctx)
				r.must(err)
				checkFrozen(t, s, points, want)
				_, err := s.Restore(r.ctx, points[len(points)-1].Number, r.source.Dir, RestoreOptions{Paths: []string{"papers"}})
				r.must(err)
			})
			r.expectClean(len(points))

			// The same bytes must still be cut into the same chunks.
			result, err := Backup(r.ctx, r.source.Dir, r.location, r.opts, BackupOptions{SourceMoved: true})
			if r.must(err); result.BytesStored != 0 || result.BytesRead < 300_000 {
				t.Errorf("a backup of restored files read %d bytes and stored %d", result.BytesRead, result.BytesStored)
			}
			r.must(r.tryPrune(points[len(points)-2].Name))
			r.expectClean(len(points))
		})
	}
}

func checkFrozen(t *testing.T, s *Store, points []Point, want []string) {
	var got []string
	for _, p := range points {
		got = append(got, describe(t, s, p, RootID, "")...)
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	checkpoints, err := s.Checkpoints(t.Context())
	if err != nil || len(checkpoints) != 1 || checkpoints[0].Name != "first-draft" || checkpoints[0].Point.Name != "2009-07-20_120000" {
		t.Errorf("the checkpoints are %v, %v", checkpoints, err)
	}
	changes, err := s.Changes(t.Context(), points[0].Number, points[len(points)-1].Number)
	var renames []string
	for _, c := range changes {
		if c.Kind == ChangeRenamed {
			renames = append(renames, c.OldPath+" -> "+c.Path)
		}
	}
	if diff := cmp.Diff([]string{"drafts -> papers", "draft.txt -> report.txt"}, renames); diff != "" || err != nil {
		t.Error(diff, err)
	}
}
