// Package harness holds what the integration tests share: the built program, a
// private home to run it in, mounts that are always undone, and trees of files.
//
//	env := harness.New(t)
//	harness.WriteTree(t, env.Path("source"), harness.Tree{"notes/a.txt": "one"})
//	env.MustRun("backup", "source", "store")
//	env.VerifyAtEnd("store")
//	mount := env.Mount("store")
//	harness.CompareTrees(t, env.Path("source"), mount.Path("latest"))
package harness

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

var (
	binaryDir string
	build     = sync.OnceValues(buildBinary)
)

// Main runs a package's tests and removes the built program. Call it from TestMain.
func Main(m *testing.M) int {
	var err error
	if binaryDir, err = publicTempDir(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(binaryDir)
	return m.Run()
}

// Binary returns the path of the program, which is built on first use.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func buildBinary() (string, error) {
	if binaryDir == "" {
		return "", errors.New("TestMain must call harness.Main")
	}
	path := filepath.Join(binaryDir, "yesterfs")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", path)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if os.Getenv("YESTERFS_RACE") == "1" {
		cmd.Args = append(cmd.Args, "-race")
		cmd.Env = append(cmd.Env, "CGO_ENABLED=1")
	}
	cmd.Args = append(cmd.Args, "github.com/yesterfs/yesterfs/cmd/yesterfs")
	if built := os.Getenv("YESTERFS_BINARY"); built != "" {
		cmd = exec.Command("cp", "--", built, path)
	}
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, output)
	}
	return path, os.Chmod(path, 0o755)
}

// publicTempDir makes a folder that an ordinary user can enter when root runs
// the tests, which is not so for testing.T.TempDir.
func publicTempDir() (string, error) {
	dir, err := os.MkdirTemp("", "yesterfs-test-")
	if err != nil {
		return "", err
	}
	if err := os.Chmod(dir, 0o755); err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(dir)
}
