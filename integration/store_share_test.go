package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// Descriptors that were open on such a share stay broken after it is back.
func TestMountRecoversWhenTheStoresShareDropsAndReturns(t *testing.T) {
	t.Parallel()
	e, kind := harness.New(t), harness.SSHFS
	kind.Format += ` && sed -i "2i [ -e $PWD/down ] && exit 1" pipe`
	kind.Mount += " -o reconnect"
	share := e.NewDrive(kind, e.Path("share"))
	tree := harness.Tree{}
	for i := range 900 {
		tree[fmt.Sprint(i%3, "/", i)] = harness.Random(uint64(i), 2000)
	}
	harness.WriteTree(t, e.Path("source"), tree)
	e.MustRun("backup", "source", "share/store")
	mount := e.Mount("share/store")
	harness.ReadFile(t, mount.Path("latest", "0", "0"))

	drop := func() {
		indexFiles, _ := filepath.Glob(e.Path("share", "store", "index", "*")) // The pattern is sound.
		for _, path := range append(indexFiles, e.Path("share", "store", "index.db")) {
			file, err := os.Open(path)
			e.Must(err)
			e.Must(unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED), file.Close()) // as happens in time
		}
		server, err := strconv.Atoi(strings.TrimSpace(harness.ReadFile(t, filepath.Join(share.Backing, "pid"))))
		e.Must(err, syscall.Kill(server, syscall.SIGKILL))
	}
	recovers := func(folder string) {
		harness.Eventually(t, "the share", func() bool { _, err := os.ReadFile(mount.Path("latest", folder, folder)); return err == nil })
		harness.CompareTrees(t, e.Path("source", folder), mount.Path("latest", folder))
	}
	drop() // and it is back before anyone notices
	recovers("1")

	down := filepath.Join(share.Backing, "down")
	e.Must(os.WriteFile(down, nil, 0o600))
	drop()
	if data, err := os.ReadFile(mount.Path("latest", "2", "2")); err == nil && string(data) != tree["2/2"] {
		t.Error("a read without the share gives wrong bytes")
	}
	e.Must(os.Remove(down))
	recovers("2")
	if said := mount.Output(); strings.Contains(said, "damaged") {
		t.Errorf("the mount speaks of damage:\n%s", said)
	}
}
