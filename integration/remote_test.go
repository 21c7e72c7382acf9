package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func TestRemoteKeepsOddNamesAndPathsByteForByte(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	harness.WriteTree(t, c.Path("source"), harness.Tree{"\xfe": "one", "\xff": "two", strings.Repeat("n", 255): "three", "new\nline": "four"})
	source, err := os.OpenRoot(c.Path("source"))
	c.Must(err)
	defer source.Close()
	deep := strings.Repeat(strings.Repeat("d", 199)+"/", 30)
	c.Must(source.MkdirAll(deep, 0o755))
	c.Must(source.WriteFile(deep+"file", []byte("five"), 0o644))

	name := "a store; $(touch run) '\xfe"
	c.MustRun("backup", "source", "centre:"+name)
	c.MustRun("verify", c.store(name))
	c.emptyCache()
	url := fmt.Sprintf("ssh://centre:%d%s", c.port, c.store(name))
	c.MustRun("restore", url, "latest", "copy")
	for _, dir := range []string{c.Path("copy"), c.Mount(url).Path("latest")} {
		root, err := os.OpenRoot(dir)
		c.Must(err)
		for path, want := range map[string]string{"\xfe": "one", "\xff": "two", strings.Repeat("n", 255): "three", "new\nline": "four", deep + "file": "five"} {
			if got, err := root.ReadFile(path); string(got) != want {
				t.Errorf("%.40q in %s holds %q, %v", path, dir, got, err)
			}
		}
		root.Close()
	}
	if far, near := c.MustRun("changes", "--json", url).Stdout, c.MustRun("changes", "--json", c.store(name)).Stdout; far != near {
		t.Errorf("over ssh:\n%s\nat the centre:\n%s", far, near)
	}
}

func TestRemoteFailuresNameTheirCause(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	harness.WriteTree(t, c.Path("source"), harness.Tree{"a": "one"})
	c.Refuses(2, []string{`start with "-"`}, "points", "--", "-oProxyCommand=x:store")
	c.Refuses(1, []string{"there is no store at centre:store"}, "points", "centre:store")
	c.Refuses(1, []string{"not installed on centre", "--remote-program"}, "points", "centre:store", "--remote-program", "/no such/yesterfs")

	c.Must(os.Symlink(harness.Binary(t), c.store("my program")))
	c.MustRun("backup", "source", "centre:store", "--remote-program", "~/my program")

	c.authorize("echo Welcome home; yesterfs serve")
	c.Refuses(1, []string{"Welcome home", "login script"}, "points", "centre:store")
	c.authorize("echo yesterfs protocol 99; cat >/dev/null")
	c.Refuses(1, []string{"version 99", "upgrade yesterfs on this machine"}, "points", "centre:store")
	c.write("authorized_keys", "")
	c.Refuses(1, []string{"cannot connect to centre", "Permission denied"}, "points", "centre:store")
	c.Setenv("YESTERFS_SSH", "/no/ssh")
	c.Refuses(1, []string{"cannot run /no/ssh"}, "points", "centre:store")
}

func TestRemoteKeyIsConfinedByItsAuthorizedKeysLine(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	harness.WriteTree(t, c.Path("source"), harness.Tree{"a": "one"})
	c.Must(os.Mkdir(c.store("root"), 0o700))
	c.authorize("yesterfs serve --root " + c.store("root") + " --append-only")
	c.MustRun("backup", "source", "centre:laptop/documents")
	c.MustRun("backup", "source", "centre:"+c.store("root", "laptop", "documents"))
	c.Refuses(1, []string{"--root"}, "backup", "source", "centre:../outside")
	c.Refuses(1, []string{"append-only"}, "prune", "centre:laptop/documents", "--keep-last", "1")
	if got := c.MustRun("points", "--json", c.store("root", "laptop", "documents")).Stdout; strings.Count(got, `"source"`) != 2 {
		t.Errorf("the centre has:\n%s", got)
	}
}

func TestRemoteBackupResumesAfterACut(t *testing.T) {
	t.Parallel()
	for kind, limit := range map[string]int64{"plain": 12_000 * kb, "encrypted": 15_000 * kb} {
		t.Run(kind, func(t *testing.T) {
			c := newCentre(t)
			if kind == "encrypted" {
				c.Setenv("YESTERFS_PASSWORD", "secret")
				c.MustRun("init", "--encrypt", "centre:store")
			}
			harness.WriteTree(t, c.Path("source"), harness.Tree{"file": harness.Random(1, 30_000*kb)})
			c.link(relaySettings{CutAfter: 20_000 * kb})
			c.Refuses(1, []string{"lost the connection to centre"}, "backup", "source", "centre:store")
			c.link(relaySettings{})
			c.traffic()
			c.MustRun("backup", "source", "centre:store")
			if _, sent := c.traffic(); sent > limit {
				t.Errorf("the second run sent %d bytes", sent)
			}
			c.MustRun("verify", "centre:store")
			c.MustRun("restore", "centre:store", "latest", "copy")
			harness.CompareTrees(t, c.Path("source"), c.Path("copy"))
		})
	}
}

func TestRemoteEndsBothGiveUpOnASilentLink(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	harness.WriteTree(t, c.Path("source"), harness.Tree{"file": harness.Random(1, 8000*kb)})
	c.link(relaySettings{SilentAfter: 3000 * kb})
	// The shell outlives the centre, to show that it ended by itself.
	c.authorize("yesterfs serve; touch " + c.store("ended"))
	c.Refuses(1, []string{"lost the connection to centre", "no answer for 30s"}, "backup", "source", "centre:store")
	harness.Eventually(t, "the centre to end", func() bool { _, err := os.Stat(c.store("ended")); return err == nil })
	c.link(relaySettings{})
	c.MustRun("backup", "source", "centre:store")
	c.MustRun("verify", "centre:store")
}

func TestRemoteMountFetchesWhatIsReadAndReconnects(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	tree := harness.Tree{}
	for i, name := range []string{"a", "b", "c"} {
		tree[name] = harness.Random(uint64(i), 12_000*kb)
	}
	tree["small"] = "a few words"
	harness.WriteTree(t, c.Path("source"), tree)
	c.MustRun("backup", "source", "centre:store")
	c.traffic()
	mount := c.Mount("centre:store")
	if got := harness.ReadFile(t, mount.Path("latest", "small")); got != tree["small"] {
		t.Errorf("read %q", got)
	}
	c.write("down", "")
	c.Must(c.process("ssh.pid").Kill())
	if _, err := os.ReadFile(mount.Path("latest", "a")); !errors.Is(err, syscall.EIO) {
		t.Errorf("a read without a link gave %v", err)
	}
	if got, _ := c.traffic(); got > 200*kb {
		t.Errorf("reading one small file took %d bytes", got)
	}
	if files, err := os.ReadDir(mount.Path("latest")); len(files) != len(tree) {
		t.Errorf("a listing without a link gave %v, %v", files, err)
	}
	c.Must(os.Remove(filepath.Join(c.dir, "down")))
	harness.Eventually(t, "the link to return", func() bool { _, err := os.ReadFile(mount.Path("latest", "b")); return err == nil })
	harness.CompareTrees(t, c.Path("source"), mount.Path("latest"))

	harness.WriteTree(t, c.Path("source"), harness.Tree{"new": "point"})
	c.MustRun("backup", "source", "centre:store")
	harness.Eventually(t, "the new point", func() bool { _, err := os.Stat(mount.Path("latest", "new")); return err == nil })
}

// It waits out both of the stated times, so it runs on request.
func TestRemoteMountDoesNotHangOnASilentLink(t *testing.T) {
	if os.Getenv("YESTERFS_SLOW") == "" {
		t.Skip("set YESTERFS_SLOW=1")
	}
	t.Parallel()
	c := newCentre(t)
	harness.WriteTree(t, c.Path("source"), harness.Tree{"file": harness.Random(1, 2000*kb)})
	c.MustRun("backup", "source", "centre:store")
	mount := c.Mount("centre:store")
	ssh := c.process("ssh.pid")
	defer func() { _ = ssh.Kill() }()
	c.link(relaySettings{SilentAfter: 1})
	c.Must(ssh.Signal(syscall.SIGSTOP))
	start := time.Now()
	_, err := os.ReadFile(mount.Path("latest", "file"))
	if t.Log(time.Since(start)); !errors.Is(err, syscall.EIO) || time.Since(start) > time.Minute {
		t.Errorf("the read gave %v", err)
	}
}

func TestRemoteUploadLimitHoldsABackupBack(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	harness.WriteTree(t, c.Path("source"), harness.Tree{"file": harness.Random(1, 1100*kb)})
	start := time.Now()
	c.MustRun("backup", "source", "centre:store", "--limit-upload", "500K")
	if took := time.Since(start); took < 2*time.Second {
		t.Errorf("it took only %v", took)
	}
}
