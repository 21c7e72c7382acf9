package integration

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// listedPaths returns the exact paths in the JSON array that a command prints.
func listedPaths(t *testing.T, output string) []string {
	t.Helper()
	var items []struct {
		Path  string `json:"path"`
		Exact []byte `json:"path_base64"`
	}
	if err := json.Unmarshal([]byte(output), &items); err != nil {
		t.Fatalf("%v in:\n%s", err, output)
	}
	var paths []string
	for _, item := range items {
		if item.Exact != nil {
			item.Path = string(item.Exact)
		}
		paths = append(paths, item.Path)
	}
	slices.Sort(paths)
	return paths
}

// makeDeepFolders nests folders past PATH_MAX, and returns the path of each.
func makeDeepFolders(t *testing.T, root string, length int) (paths []string) {
	t.Helper()
	dir, err := unix.Open(root, unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	name := strings.Repeat("d", 239)
	for path := name; err == nil && len(path) < length; path += "/" + name {
		parent := dir
		if err = unix.Mkdirat(parent, name, 0o755); err == nil {
			dir, err = unix.Openat(parent, name, unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
		}
		unix.Close(parent)
		paths = append(paths, path)
	}
	if err != nil {
		t.Fatal(err)
	}
	unix.Close(dir)
	return paths
}

func TestAnyNameSurvivesJSON(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	names := []string{"\xfe", "\xff", "\ufffd", "two\nlines", `"quoted\"`, "\x1b[2J", strings.Repeat("n", 255)}
	for _, name := range names {
		harness.WriteTree(t, env.Path("source"), harness.Tree{name: name})
	}
	deep := makeDeepFolders(t, env.Path("source"), 6300)
	want := slices.Concat(deep, names)
	slices.Sort(want)
	env.MustRun("backup", "source", "store")
	env.VerifyAtEnd("store")

	for _, args := range [][]string{{"find", "store", "*"}, {"changes", "store"}} {
		got := slices.DeleteFunc(listedPaths(t, env.MustRun(append(args, "--json")...).Stdout), func(path string) bool { return path == "." })
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s (-want +got):\n%s", args[0], diff)
		}
	}
	for _, name := range append(names, deep[len(deep)-1]) {
		if got := listedPaths(t, env.MustRun("history", "store", name, "--json").Stdout); !slices.Equal(got, []string{name}) {
			t.Errorf("the history of %q lists %q", name, got)
		}
	}
}

func TestUnreadableFileIsNamedAndTheRestStored(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	harness.WriteTree(t, env.Path("source"), harness.Tree{"secret": "old", "open": "old", "locked/inner": "old"})
	env.AsOrdinaryUser()
	env.MustRun("backup", "source", "store", "--at", "2009-07-20")
	env.VerifyAtEnd("store")

	harness.WriteTree(t, env.Path("source"), harness.Tree{"secret": "newer", "open": "newer"})
	for _, name := range []string{"secret", "locked"} {
		if err := os.Chmod(env.Path("source", name), 0); err != nil {
			t.Fatal(err)
		}
	}
	r := env.Expect(3, "backup", "source", "store", "--quiet")
	for _, want := range []string{"secret", "locked", "permission denied"} {
		if !strings.Contains(r.Stderr, want) {
			t.Errorf("the warnings lack %q:\n%s", want, r.Stderr)
		}
	}
	env.MustRun("restore", "store", "latest", "new", "open")
	if got := harness.ReadFile(t, env.Path("new", "open")); got != "newer" {
		t.Errorf("the readable file holds %q", got)
	}
	env.MustRun("restore", "store", "2009-07-20", "old")
	if diff := cmp.Diff(harness.Tree{"secret": "old", "open": "old", "locked/inner": "old"}, harness.ReadTree(t, env.Path("old"))); diff != "" {
		t.Errorf("the earlier point (-want +got):\n%s", diff)
	}
	// The files are tried again, although nothing has changed since.
	var result struct{ Warnings json.RawMessage }
	if err := json.Unmarshal([]byte(env.Expect(3, "backup", "source", "store", "--json").Stdout), &result); err != nil {
		t.Fatal(err)
	}
	if got := listedPaths(t, string(result.Warnings)); !slices.Equal(got, []string{"locked", "secret"}) {
		t.Errorf("the JSON warns of %q", got)
	}
}

func TestGrowingLogIsStoredAsReadAndNamed(t *testing.T) {
	env := harness.New(t)
	harness.WriteTree(t, env.Path("source"), harness.Tree{"app.log": harness.Random(1, 16<<20)})
	log, err := os.OpenFile(env.Path("source", "app.log"), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	done := make(chan struct{})
	var writer sync.WaitGroup
	writer.Go(func() {
		for line := 0; ; line++ {
			select {
			case <-done:
				return
			default:
				fmt.Fprintln(log, line)
				_ = unix.Nanosleep(&unix.Timespec{Nsec: 100_000}, nil) // Waking early does no harm.
			}
		}
	})
	// A starved writer can let one reading through undisturbed, which is no fault.
	var r harness.Result
	for range 200 {
		if r = env.Run("backup", "source", "store"); r.Code != 0 {
			break
		}
	}
	close(done)
	writer.Wait()
	if r.Code != 3 || !strings.Contains(r.Stderr, "app.log") || !strings.Contains(r.Stderr, "kept changing") {
		t.Fatalf("exit %d, want 3 and a warning:\n%s", r.Code, r.Stderr)
	}
	env.VerifyAtEnd("store")
	env.MustRun("restore", "store", "latest", "out")
	if got := harness.ReadFile(t, env.Path("out", "app.log")); len(got) < 16<<20 || !strings.HasPrefix(harness.ReadFile(t, log.Name()), got) {
		t.Errorf("the %d stored bytes are not the start of the log", len(got))
	}
	env.MustRun("backup", "source", "store")
	env.MustRun("restore", "store", "latest", "settled")
	harness.CompareTrees(t, env.Path("source"), env.Path("settled"))
}

func TestRotationAndMovesStoreNoDataAgain(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	tree := harness.Tree{"log": harness.Random(1, 1<<20), "log.1": harness.Random(2, 1<<20)}
	for i := range 500 {
		tree[fmt.Sprintf("photos/%d.jpg", i)] = harness.Random(uint64(10+i), 4000)
	}
	harness.WriteTree(t, env.Path("source"), tree)
	env.MustRun("backup", "source", "store")
	env.VerifyAtEnd("store")
	before := harness.TreeSize(t, env.Path("store", "packs"))

	for _, move := range [][2]string{{"log.1", "log.2"}, {"log", "log.1"}, {"photos", "pictures"}} {
		if err := os.Rename(env.Path("source", move[0]), env.Path("source", move[1])); err != nil {
			t.Fatal(err)
		}
	}
	env.MustRun("backup", "source", "store")
	if after := harness.TreeSize(t, env.Path("store", "packs")); after != before {
		t.Errorf("the packs went from %d to %d bytes", before, after)
	}
	if got, want := env.MustRun("changes", "store").Stdout, "R log -> log.1\nR log.1 -> log.2\nR photos -> pictures\n"; got != want {
		t.Errorf("the changes are:\n%swant:\n%s", got, want)
	}
	if got := listedPaths(t, env.MustRun("history", "store", "pictures/7.jpg", "--json").Stdout); !slices.Equal(got, []string{"photos/7.jpg", "pictures/7.jpg"}) {
		t.Errorf("the history lists %q", got)
	}
}

func TestPruneToFirstAndLastFreesTheRest(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	snapshots := map[string]harness.Snapshot{}
	prune := []string{"prune", "store"}
	for i := range 6 {
		day := fmt.Sprintf("2009-07-%d", 20+i)
		harness.WriteTree(t, env.Path("source"), harness.Tree{"data": harness.Random(0, 1<<20) + harness.Random(uint64(1+i), 1<<20)})
		env.MustRun("backup", "source", "store", "--at", day)
		if i == 0 || i == 5 {
			env.MustRun("backup", "source", "fresh", "--at", day)
			snapshots[day] = harness.Snap(t, env.Path("source"))
		} else {
			prune = append(prune, "--point", day+"_000000")
		}
	}
	env.MustRun(prune...)
	env.VerifyAtEnd("store")
	for day, snapshot := range snapshots {
		env.MustRun("restore", "store", day, day)
		snapshot.Compare(t, env.Path(day))
	}
	if pruned, fresh := harness.TreeSize(t, env.Path("store")), harness.TreeSize(t, env.Path("fresh")); pruned > fresh+fresh/10 {
		t.Errorf("the pruned store has %d bytes, and one built from the kept points %d", pruned, fresh)
	}
}

func TestBackupLeavesOutAMountOfItsOwnStore(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	harness.WriteTree(t, env.Path("source"), harness.Tree{"note": "first", "Backups/": ""})
	env.MustRun("backup", "source", "store")
	env.VerifyAtEnd("store")
	env.MountAt("store", env.Path("source", "Backups"))

	harness.WriteTree(t, env.Path("source"), harness.Tree{"note": "second"})
	env.MustRun("backup", "source", "store")
	if got := listedPaths(t, env.MustRun("find", "store", "*", "--json").Stdout); !slices.Equal(got, []string{"Backups", "note"}) {
		t.Errorf("the store holds %q", got)
	}
}

func TestBackupCanStayOnOneFilesystem(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	harness.WriteTree(t, env.Path("source"), harness.Tree{"note": "here", "disk/": ""})
	// The mount lives in a namespace of its own, and ends with the command.
	const script = `mount -t tmpfs none source/disk && echo there >source/disk/far && exec yesterfs backup source store --dry-run "$@"`
	if r := env.RunCommand(env.Tool("unshare", "-rm", "true")); r.Code != 0 {
		harness.Unavailable(t, "cannot make a mount namespace: %s", r.Stderr)
	}
	for flag, want := range map[string]string{"--quiet": "N disk\nN disk/far\nN note\n", "--one-file-system": "N disk\nN note\n"} {
		if r := env.RunCommand(env.Tool("unshare", "-rm", "sh", "-c", script, "sh", flag)); r.Code != 0 || r.Stdout != want {
			t.Errorf("%s: exit %d\n%s%swant:\n%s", flag, r.Code, r.Stdout, r.Stderr, want)
		}
	}
}

func TestTheSummaryGivesTheGrowthOfTheStore(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	mail := harness.Tree{"cur/": ""}
	for i := range 3000 {
		mail[fmt.Sprintf("new/17000%d.M%dP1.host", i, i)] = fmt.Sprintf("Subject: mail %d\n", i)
	}
	harness.WriteTree(t, env.Path("source"), mail)
	env.MustRun("backup", "source", "store")
	for name := range harness.ReadTree(t, env.Path("source", "new")) {
		env.Must(os.Rename(env.Path("source", "new", name), env.Path("source", "cur", name+":2,S")))
	}
	before := harness.TreeSize(t, env.Path("store"))
	said := env.MustRun("backup", "source", "store").Stdout
	grown := float64(harness.TreeSize(t, env.Path("store"))-before) / 1000
	var stored float64
	_, figure, _ := strings.Cut(said, "stored ")
	if _, err := fmt.Sscanf(figure, "%f kB", &stored); err != nil || stored < grown*0.9 || stored > grown*1.1 {
		t.Errorf("the store grew by %.0f kB, but the backup says: %s", grown, said)
	}
}
