package integration

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func backUpASecret(t *testing.T, e *harness.Env, store string) {
	for day := range 2 {
		harness.WriteTree(t, e.Path("docs"), harness.Tree{"work/secret.env": fmt.Sprint("token ", day), "work/note": fmt.Sprint("note ", day)})
		e.MustRun("backup", "docs", store, "--at", fmt.Sprint("2009-07-2", day))
	}
}

func TestALiveMountStopsShowingWhatIsPurged(t *testing.T) {
	t.Parallel()
	e := harness.New(t)
	backUpASecret(t, e, "store")
	e.MustRun("checkpoint", "store", "kept", "2009-07-20")
	m := e.Mount("store")
	folders := []string{"2009-07-20", "latest", "points/2009-07-21_000000", "checkpoints/kept", "history"}
	for _, folder := range folders { // so that the kernel has it all in its caches
		if tree := fmt.Sprint(harness.ReadTree(t, m.Path(folder))); !strings.Contains(tree, "token") {
			t.Fatalf("%s holds %s", folder, tree)
		}
	}
	e.MustRun("purge", "store", "secret.env", "--yes")
	for _, folder := range folders {
		harness.Eventually(t, "the secret to leave "+folder, func() bool {
			names, _ := filepath.Glob(m.Path(folder, "work", "*"))
			_, err := os.Stat(m.Path(folder, "work", "secret.env"))
			return len(names) == 1 && errors.Is(err, fs.ErrNotExist)
		})
	}
	if diff := cmp.Diff(harness.Tree{"work/note": "note 0"}, harness.ReadTree(t, m.Path("checkpoints/kept"))); diff != "" {
		t.Error(diff)
	}
	// The store is still in format 1.
	e.MustTool(harness.FirstRelease(t), "verify", "store")
}

func TestPurgeAsksOnATerminalAndNamesTheSavedCopies(t *testing.T) {
	t.Parallel()
	e := harness.New(t)
	for _, store := range []string{"store", "second"} {
		backUpASecret(t, e, store)
	}
	e.MustRun("init", "clean")
	file := filepath.Join(e.Home, ".config/yesterfs/docs.toml")
	harness.WriteTree(t, filepath.Dir(file), harness.Tree{"docs.toml": fmt.Sprintf(
		"source = %q\nstore = %q\nmount-point = %q\n[[copy]]\nstore = %q\n[[copy]]\nstore = %q\n[[copy]]\nstore = %q\n",
		e.Path("docs"), e.Path("store"), e.Path("mnt"), e.Path("second"), e.Path("clean"), e.Path("unplugged"))})

	refused := e.StartOnTerminal("purge", "store", "*.env")
	refused.Await("Purge 1 path from every point? [y/N]")
	refused.Type("\n")
	if code := refused.Wait(); code != 1 || !strings.Contains(e.MustRun("find", "store", "*.env").Stdout, "secret") {
		t.Fatalf("a refused purge exits %d", code)
	}

	term := e.StartOnTerminal("purge", "store", "*.env")
	term.Await("[y/N]")
	term.Type("y\n")
	term.Await("Write that line now?")
	term.Type("yes\n")
	said := term.Output()
	if code := term.Wait(); code != 0 || !strings.Contains(said, "second still holds it") || !strings.Contains(said, "unplugged may still hold it") || strings.Contains(said, "clean") {
		t.Errorf("purge exits %d", code)
	}
	e.MustRun("backup", "docs", "store", "--exclude", "*.env")
	if saved := harness.ReadFile(t, file); !strings.Contains(saved, `exclude = ["*.env"]`) || e.MustRun("find", "store", "*.env").Stdout != "" {
		t.Errorf("the saved file is now:\n%s", saved)
	}

	bars := e.StartOnTerminal("space", "store")
	bars.Await("█")
}
