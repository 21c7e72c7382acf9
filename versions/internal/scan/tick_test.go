package scan

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/sketch"
)

// nowhere is a sink that keeps nothing.
type nowhere struct{}

func (nowhere) Put(*intake.Piece) error { return nil }

func (nowhere) Sketches(_ context.Context, chunks []uint64) ([]sketch.Sketch, error) {
	return make([]sketch.Sketch, len(chunks)), nil
}

// scanAfresh scans a folder for an empty store.
func scanAfresh(t *testing.T, dir string) *Scan {
	t.Helper()
	source, err := OpenSource(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(source.Close)
	x, err := index.Create(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(x.Close)
	s, err := Run(t.Context(), source, x, seal.Plain(), nowhere{}, Options{})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// Before Linux 6.13 all that is made in one tick gets one ctime, and a replacement
// often gets the inode number of what it replaces.
func TestNoCtimeIsTrustedWhileItsTickLasts(t *testing.T) {
	for kind, create := range map[string]func(path string) error{
		"file":    func(path string) error { return os.WriteFile(path, nil, 0o644) },
		"symlink": func(path string) error { return os.Symlink("target", path) },
		"FIFO":    func(path string) error { return unix.Mkfifo(path, 0o644) },
	} {
		for range 10 {
			dir := t.TempDir()
			if err := create(filepath.Join(dir, "new")); err != nil {
				t.Fatal(err)
			}
			ctime := slices.Collect(scanAfresh(t, dir).allFiles)[0].hint().Ctime
			var tick unix.Timespec
			if err := unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &tick); err != nil {
				t.Fatal(err)
			}
			if !time.Unix(tick.Unix()).After(time.Unix(ctime.Sec, int64(ctime.Nsec))) {
				t.Errorf("a %s that is replaced now could get the ctime that was recorded", kind)
				break
			}
		}
	}
}
