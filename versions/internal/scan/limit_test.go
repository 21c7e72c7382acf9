package scan_test

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/versions"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
)

func TestAFilePastTheLimitOfItsChunkListIsSkippedWithAWarning(t *testing.T) {
	scan.LimitContent(t, 8)
	ctx, source, store, opts := t.Context(), t.TempDir(), t.TempDir(), versions.Options{CacheDir: t.TempDir()}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	// Each repeat of a chunk is a run of its own, while new data is one run, however long.
	repeats, fresh := bytes.Repeat([]byte{1}, 4<<20), make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(fresh)
	type files map[string][]byte
	for _, step := range []struct {
		source, stored files
		warnings       int
	}{
		{files{"old": []byte("small")}, files{"old": []byte("small")}, 0},
		{files{"old": repeats, "new": repeats, "long": fresh}, files{"old": []byte("small"), "long": fresh}, 2},
		{files{"old": repeats[:512<<10], "new": nil}, files{"old": repeats[:512<<10], "new": nil, "long": fresh}, 0},
	} {
		for name, data := range step.source {
			must(os.WriteFile(filepath.Join(source, name), data, 0o644))
		}
		result, err := versions.Backup(ctx, source, store, opts, versions.BackupOptions{})
		if must(err); len(result.Warnings) != step.warnings || result.Point.Files != int64(len(step.stored)) {
			t.Fatalf("%s holds %d files, with the warnings %v", result.Point.Name, result.Point.Files, result.Warnings)
		}
		for _, w := range result.Warnings {
			if text := w.Err.Error(); !strings.Contains(text, "limit of 32 MiB") || !strings.Contains(text, "exclude it") {
				t.Errorf("the warning for %s is %q", w.Path, text)
			}
		}
		s, err := versions.Open(ctx, store, opts)
		must(err)
		for name, want := range step.stored {
			e, err := s.Lookup(ctx, result.Point.Number, versions.RootID, name)
			must(err)
			f, err := s.OpenFile(ctx, &e)
			must(err)
			got := make([]byte, len(want)+1)
			if n, _ := f.ReadAt(ctx, got, 0); !bytes.Equal(got[:n], want) {
				t.Errorf("%s of point %d has the wrong bytes", name, result.Point.Number)
			}
		}
		verified, err := s.Verify(ctx, versions.VerifyOptions{})
		if must(err); verified.Damaged() {
			t.Fatalf("verify gives %+v", verified)
		}
		must(s.Close())
	}
}
