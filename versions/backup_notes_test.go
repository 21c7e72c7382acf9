package versions

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/model"
)

func TestWhatAnIgnoreFileCannotMeanIsNotedAndTheRestApplies(t *testing.T) {
	t.Parallel()
	r, source := newRig(t, 1, model.Shape{}), t.TempDir()
	for path, text := range map[string]string{
		".yesterfsignore": "# objects\r\n\r\n[a\r\n*.o\r\n", "main.o": "", "empty/.yesterfsignore": "",
		"many/.yesterfsignore": strings.Repeat("[a\n", 12), "linked/main.o": "",
	} {
		r.must(os.MkdirAll(filepath.Dir(filepath.Join(source, path)), 0o755))
		r.must(os.WriteFile(filepath.Join(source, path), []byte(text), 0o644))
	}
	r.must(os.Symlink("../.yesterfsignore", filepath.Join(source, "linked/.yesterfsignore")))
	const skipped = `%s.yesterfsignore: line %d was skipped: bad pattern "[a": a [ is not closed; write \[ to match one`
	want := []string{
		fmt.Sprintf(skipped, "", 3),
		"linked/.yesterfsignore: it is not a regular file, so no rules were read from it; put a copy in place of a symlink",
	}
	for line := range 10 {
		want = append(want, fmt.Sprintf(skipped, "many/", line+1))
	}
	want = append(want, "many/.yesterfsignore: 12 of its lines were skipped in all")
	for _, dry := range []bool{true, false} {
		result, err := Backup(r.ctx, source, r.location, r.opts, BackupOptions{DryRun: dry})
		r.must(err)
		var got []string
		for _, note := range result.Notes {
			got = append(got, fmt.Sprintf("%s: %v", note.Path, note.Err))
		}
		if !slices.Equal(got, want) || len(result.Warnings) > 0 || result.New != 7 {
			t.Errorf("%d new, with the warnings %v and the notes\n%s", result.New, result.Warnings, strings.Join(got, "\n"))
		}
	}
}
