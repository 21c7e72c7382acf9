package versions

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
)

// backUpPastALimit expects one warning, and a sound store that holds the rest.
func (r *rig) backUpPastALimit(warning string) BackupResult {
	result, err := Backup(r.ctx, r.source.Dir, r.location, r.opts, BackupOptions{})
	r.must(err)
	if len(result.Warnings) != 1 || !strings.Contains(result.Warnings[0].Err.Error(), warning) {
		r.t.Fatalf("the warnings are %.300v, want %q", result.Warnings, warning)
	}
	if verified := r.verify(); verified.Damaged() {
		r.t.Fatalf("verify finds %q", verified.Problems)
	}
	return result
}

func TestFoldersPastTheDepthLimitAreSkippedWithAWarning(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	fd, err := unix.Open(r.source.Dir, unix.O_DIRECTORY, 0)
	r.must(err)
	for range scan.MaxDepth + 5 {
		r.must(unix.Mkdirat(fd, "n", 0o755))
		next, err := unix.Openat(fd, "n", unix.O_DIRECTORY, 0)
		r.must(errors.Join(err, unix.Close(fd)))
		fd = next
	}
	r.must(unix.Close(fd))
	point := r.backUpPastALimit(fmt.Sprint("limit of ", scan.MaxDepth)).Point
	r.with(func(s *Store) {
		depth := 0
		for e := (Entry{ID: RootID}); ; depth++ {
			if e, err = s.Lookup(r.ctx, point.Number, e.ID, "n"); errors.Is(err, fs.ErrNotExist) {
				break
			}
			r.must(err)
		}
		if depth < scan.MaxDepth {
			t.Errorf("only %d levels are stored", depth)
		}
	})
}

func TestAttributesPastTheLimitAreSkippedWithAWarning(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{})
	value := make([]byte, 60<<10)
	for i := range index.MaxXattrs/len(value) + 1 {
		if err := unix.Setxattr(r.source.Dir, fmt.Sprint("user.", i), value, 0); err != nil {
			t.Skipf("this filesystem holds fewer attributes than a store: %v", err)
		}
	}
	r.backUpPastALimit("limit of 1 MiB")
}
