package integration

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// offerOnlySFTP makes the centre a server like a rented storage box, and returns the location of a folder there.
func (c *centre) offerOnlySFTP(folder string) string {
	c.write("sshd_config", harness.ReadFile(c.t, filepath.Join(c.dir, "sshd_config"))+"Subsystem sftp internal-sftp\nForceCommand internal-sftp\n")
	return fmt.Sprintf("sftp://centre:%d%s", c.port, folder)
}

func TestSFTPStoreDoesAllThatAFolderDoes(t *testing.T) {
	t.Parallel()
	for kind, flags := range map[string][]string{"plain": nil, "encrypted": {"--encrypt"}} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			c := newCentre(t)
			folder := c.store("a store; '\xfe")
			store := c.offerOnlySFTP(folder)
			c.Setenv("YESTERFS_PASSWORD", "secret")
			c.MustRun(append([]string{"init", store}, flags...)...)
			days, large := map[string]harness.Snapshot{}, harness.Random(1, 3<<20)
			for _, day := range []string{"2009-07-20", "2009-07-21", "2009-07-22"} {
				large = large[:1<<20] + day + large[1<<20:]
				harness.WriteTree(t, c.Path("source"), harness.Tree{"large": large, "notes/" + day: day})
				c.MustRun("backup", "source", store, "--at", day)
				days[day] = harness.Snap(t, c.Path("source"))
			}
			c.MustRun("prune", store, "--point", "2009-07-21_000000")
			delete(days, "2009-07-21")
			c.Must(os.Remove(filepath.Join(folder, "config")))
			c.MustRun("repair", store)
			c.MustRun("verify", store)

			c.emptyCache()
			mount := c.Mount(store)
			c.Must(c.process("ssh.pid").Kill()) // it connects again
			for day, want := range days {
				want.Compare(t, mount.Path(day))
			}
			c.MustRun("restore", folder, "2009-07-20", "restored")
			days["2009-07-20"].Compare(t, c.Path("restored"))
			c.MustRun("verify", folder)
		})
	}
}

func TestSFTPFailuresNameTheirCause(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	harness.WriteTree(t, c.Path("source"), harness.Tree{"a": "one"})
	c.Refuses(2, []string{"sftp://[user@]host[:port]/path"}, "points", "sftp://centre")
	c.Refuses(1, []string{"cannot connect to centre by sftp", "subsystem"}, "points", "sftp://centre/store")
	c.write("sshd_config", harness.ReadFile(t, filepath.Join(c.dir, "sshd_config"))+"Subsystem sftp echo Welcome home; cat >/dev/null\n")
	c.Refuses(1, []string{"Welcome home", "login script"}, "points", "sftp://centre/store")

	c = newCentre(t)
	harness.WriteTree(t, c.Path("source"), harness.Tree{"a": "one"})
	store := c.offerOnlySFTP(c.store("drive", "store"))
	c.Refuses(1, []string{"offers only sftp", "sftp://centre/~/store"}, "points", "centre:store")
	c.Refuses(1, []string{"there is no store at " + store}, "points", store)
	c.Refuses(1, []string{"mount its drive"}, "backup", "source", store)
}

func TestSFTPPruneMakesRoomOnAFullDisk(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	if err := syscall.Mount("tmpfs", c.Stores, "tmpfs", 0, "size=4m"); err != nil {
		harness.Unavailable(t, "cannot mount a tmpfs: %v", err)
	}
	t.Cleanup(func() { c.Must(syscall.Unmount(c.Stores, syscall.MNT_DETACH)) })
	store := c.offerOnlySFTP(c.store("store"))
	for seed := range uint64(2) {
		harness.WriteTree(t, c.Path("source"), harness.Tree{"file": harness.Random(seed, 1<<20)})
		c.MustRun("backup", "source", store)
	}
	c.Must(os.Truncate(c.store("store", "lock"), 0)) // as a local writer leaves it
	if os.WriteFile(c.store("filler"), make([]byte, 4<<20), 0o600) == nil {
		t.Fatal("the disk is not full")
	}
	harness.WriteTree(t, c.Path("source"), harness.Tree{"new": harness.Random(2, 300<<10)})
	c.Refuses(1, []string{"disk or quota is full"}, "backup", "source", store)
	c.MustRun("prune", store, "--keep-last", "1")
	c.MustRun("backup", "source", store)
	c.MustRun("verify", store)
}

// Two backups and a prune start at once on one folder, by sftp, locally or as the first release.
func TestSFTPAndLocalWritersThatRaceLoseNoPoint(t *testing.T) {
	t.Parallel()
	l := newLedger(t, uint64(soakSize(t, "YESTERFS_SEED", 1)), 300<<10, 90<<10, 5000)
	remote := centreFor(t, l.Env).offerOnlySFTP(l.Path(l.store))
	l.backup()
	l.backup()
	writers := []func(command string, args ...string) *exec.Cmd{
		l.writer(harness.Binary(t), remote), l.writer(harness.Binary(t), remote), l.writer(harness.Binary(t), l.store),
		l.writer(harness.FirstRelease(t), l.store),
	}
	took := time.Second
	for range soakSize(t, "YESTERFS_SFTP_RACES", 6) {
		l.edit()
		l.rng.Shuffle(len(writers), func(i, j int) { writers[i], writers[j] = writers[j], writers[i] })
		doomed := l.names()[l.rng.IntN(len(l.points)-1)]
		l.race(took, doomed, writers[0]("backup"), writers[1]("backup"), writers[2]("prune", "--point", doomed))
		began := time.Now()
		l.race(0, "", l.writer(harness.Binary(t), remote)("backup"))
		took = time.Since(began)
	}
	l.MustRun("verify", remote)
}

// writer returns a maker of commands that reach the store at a location.
func (l *ledger) writer(program, location string) func(command string, args ...string) *exec.Cmd {
	return func(command string, args ...string) *exec.Cmd {
		if command == "backup" {
			return l.Tool(program, command, "source", location)
		}
		return l.Tool(program, append([]string{command, location}, args...)...)
	}
}

// race starts commands at random times within a span, and kills the first at another.
// Every point but the doomed one must stay, and every new one equal the source. With
// no span the commands must succeed.
func (l *ledger) race(span time.Duration, doomed string, commands ...*exec.Cmd) {
	l.t.Helper()
	outputs := make([]strings.Builder, len(commands))
	for i, cmd := range commands {
		cmd.Stdout, cmd.Stderr = &outputs[i], &outputs[i]
		l.Must(cmd.Start())
		if i == 0 && span > 0 {
			defer time.AfterFunc(time.Duration(l.rng.Int64N(int64(2*span))), func() { _ = cmd.Process.Kill() }).Stop()
		}
		time.Sleep(time.Duration(l.rng.Int64N(int64(span/3 + 1))))
	}
	acknowledged := 0
	for i, cmd := range commands {
		_ = cmd.Wait() // The exit code tells.
		switch said, code := outputs[i].String(), harness.ExitCode(cmd.ProcessState); {
		case code == 0 && cmd.Args[1] == "backup":
			acknowledged++
		case code != 0 && (span == 0 || code < 128 && (code != 1 || strings.Contains(said, "damage"))):
			l.t.Fatalf("%q: exit %d\n%s", cmd.Args, code, said)
		}
	}
	stored, err := readStore(l.Path(l.store), l.Path("reader's cache"))
	l.Must(err)
	if stored[doomed] == nil {
		delete(l.points, doomed)
	}
	for name := range stored {
		if l.points[name] == nil {
			l.points[name] = maps.Clone(l.live)
			acknowledged--
		}
	}
	if acknowledged > 0 || !maps.EqualFunc(stored, l.points, maps.Equal) {
		l.t.Fatalf("a point is lost or wrong among %v", l.names())
	}
}

// The rival has to wait out the lease, so this sleeps for most of its time.
func TestSFTPWriterThatWasSuspendedStopsWithoutHarm(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	store := c.offerOnlySFTP(c.store("store"))
	harness.WriteTree(t, c.Path("source"), harness.Tree{"a": "one"})
	c.MustRun("backup", "source", store)
	harness.WriteTree(t, c.Path("source"), harness.Tree{"large": harness.Random(1, 1<<20)})
	var said strings.Builder
	slow := c.Command("backup", "source", store, "--limit-upload", "100K")
	slow.Stderr = &said
	c.Must(slow.Start())
	defer func() { _ = slow.Process.Kill() }()
	harness.Eventually(t, "the upload", func() bool {
		temporary, _ := filepath.Glob(c.store("store", "packs", ".tmp-*")) // The pattern is sound.
		return len(temporary) > 0
	})
	c.Must(slow.Process.Signal(syscall.SIGSTOP))
	c.MustRun("backup", "source", c.store("store"))
	c.Must(slow.Process.Signal(syscall.SIGCONT))
	if slow.Wait() == nil || !strings.Contains(said.String(), "another writer took over") {
		t.Errorf("the suspended writer ends with %v: %s", slow.ProcessState, &said)
	}
	c.MustRun("verify", store)
	c.MustRun("restore", store, "latest", "copy")
	harness.CompareTrees(t, c.Path("source"), c.Path("copy"))
}
