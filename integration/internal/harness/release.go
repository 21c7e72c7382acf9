package harness

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// firstRelease is the commit of the first release, which wrote format 1.
const firstRelease = "c570133"

var (
	buildFirstRelease = sync.OnceValues(func() (string, error) { return buildRelease(firstRelease) })
	errNoHistory      = errors.New("this copy of the source has no git history to build it from")
)

// FirstRelease returns the path of the first release's program, which is built from
// the git history on first use. Without that history it calls Unavailable.
func FirstRelease(t testing.TB) string {
	t.Helper()
	path, err := buildFirstRelease()
	if errors.Is(err, errNoHistory) {
		Unavailable(t, "the first release, %s, is needed, but %v", firstRelease, err)
	}
	must(t, err)
	return path
}

func buildRelease(commit string) (string, error) {
	module, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", err
	}
	dir, root := filepath.Join(binaryDir, commit), filepath.Dir(strings.TrimSpace(string(module)))
	if err := os.Mkdir(dir, 0o755); err != nil {
		return "", err
	}
	archive := filepath.Join(dir, "source.tar")
	// Git refuses a checkout that belongs to another user, unless it is named as safe.
	if output, err := exec.Command("git", "-c", "safe.directory="+root, "-C", root, "archive", "-o", archive, commit).CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %w: %s", errNoHistory, err, output)
	}
	for _, step := range [][]string{{"tar", "-xf", archive}, {"go", "build", "-buildvcs=false", "-o", "yesterfs", "./cmd/yesterfs"}} {
		cmd := exec.Command(step[0], step[1:]...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "CGO_ENABLED=0")
		if output, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("%s: %w\n%s", cmd, err, output)
		}
	}
	return filepath.Join(dir, "yesterfs"), nil
}
