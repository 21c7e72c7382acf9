package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// release is one of two programs that share a store.
type release struct {
	*harness.Env
	t       *testing.T
	program string
}

func (r release) run(args ...string) string {
	r.t.Helper()
	return r.MustTool(r.program, args...)
}

// bothReleases returns the first release and today's program. Each has a cache of its
// own, as on two machines, and reaches the host "centre", where the other one serves.
func bothReleases(t *testing.T) (first, today release) {
	first, today = release{harness.New(t), t, harness.FirstRelease(t)}, release{harness.New(t), t, harness.Binary(t)}
	today.Dir = first.Dir
	for r, other := range map[release]release{first: today, today: first} {
		ssh := filepath.Join(r.Home, "ssh")
		harness.WriteProgram(t, ssh, fmt.Sprintf("#!/bin/sh\nXDG_CACHE_HOME=%s/centre exec %s serve\n", r.Home, other.program))
		r.Setenv("YESTERFS_SSH", ssh)
	}
	return first, today
}

// sharedHistory is a source that changes from day to day, and the points that a store must hold of it.
type sharedHistory struct {
	t      *testing.T
	source string
	day    int
	points map[string]harness.Snapshot
}

func newSharedHistory(t *testing.T, env *harness.Env) *sharedHistory {
	return &sharedHistory{t: t, source: env.Path("source"), points: map[string]harness.Snapshot{}}
}

// backUp edits, renames and adds files, and has r make the next day's point.
func (h *sharedHistory) backUp(r release, store string) {
	h.t.Helper()
	h.day++
	if h.day > 1 {
		r.Must(os.Rename(filepath.Join(h.source, fmt.Sprint("moved", h.day-1)), filepath.Join(h.source, fmt.Sprint("moved", h.day))))
	}
	large := harness.Random(1, 700_000)
	harness.WriteTree(h.t, h.source, harness.Tree{
		"large":                                large[:h.day*50_000] + "an edit" + large[h.day*50_000:],
		"text":                                 strings.Repeat("a line of text\n", 100+h.day),
		fmt.Sprint("moved", h.day, "/", h.day): harness.Random(uint64(h.day+1), 3000),
	})
	date := fmt.Sprintf("2009-07-%02d", h.day)
	r.run("backup", h.source, store, "--at", date)
	h.points[date+"_000000"] = harness.Snap(h.t, h.source)
}

func (h *sharedHistory) prune(r release, store, point string) {
	h.t.Helper()
	r.run("prune", store, "--point", point)
	delete(h.points, point)
}

// check has r verify the store, and restore every point of it.
func (h *sharedHistory) check(r release, store string) {
	h.t.Helper()
	r.run("verify", store)
	if got := strings.Count(r.run("points", "--json", store), `"source"`); got != len(h.points) {
		h.t.Errorf("%s finds %d points, want %d", r.program, got, len(h.points))
	}
	for name, want := range h.points {
		dest := filepath.Join(h.t.TempDir(), "restored")
		r.run("restore", store, name, dest)
		want.Compare(h.t, dest)
	}
}

func plainAndEncryptedStore(t *testing.T, test func(t *testing.T, first, today release, initFlags []string)) {
	t.Parallel()
	for name, flags := range map[string][]string{"plain": nil, "encrypted": {"--encrypt"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			first, today := bothReleases(t)
			if flags != nil {
				first.Setenv("YESTERFS_PASSWORD", "secret")
				today.Setenv("YESTERFS_PASSWORD", "secret")
			}
			test(t, first, today, flags)
		})
	}
}

func TestTheFirstReleaseAndTodaysShareAStore(t *testing.T) {
	plainAndEncryptedStore(t, func(t *testing.T, first, today release, initFlags []string) {
		h := newSharedHistory(t, today.Env)
		today.run(append([]string{"init", "store"}, initFlags...)...)
		for range 3 {
			h.backUp(today, "store")
		}
		today.run("checkpoint", "store", "kept", "2009-07-01")
		h.prune(today, "store", "2009-07-02_000000")
		h.check(first, "store")

		h.backUp(first, "store")
		h.prune(first, "store", "2009-07-03_000000")
		h.check(today, "store")
		h.backUp(today, "store")
		h.check(first, "store")
	})
}

func TestEachReleaseWorksWithTheOthersCentre(t *testing.T) {
	plainAndEncryptedStore(t, func(t *testing.T, first, today release, initFlags []string) {
		for name, client := range map[string]release{"old-client": first, "old-centre": today} {
			h, store := newSharedHistory(t, client.Env), "centre:"+client.Path(name)
			client.Must(os.RemoveAll(h.source))
			client.run(append([]string{"init", store}, initFlags...)...)
			for range 3 {
				h.backUp(client, store)
			}
			client.run("checkpoint", store, "kept", "2009-07-01")
			h.prune(client, store, "2009-07-02_000000")
			h.check(client, store)

			// Only the newest point can be healed from the live files.
			h.backUp(client, store)
			client.run("checkpoint", store, "kept", "--delete")
			client.run("prune", store, "--keep-last", "1")
			h.points = map[string]harness.Snapshot{"2009-07-04_000000": h.points["2009-07-04_000000"]}
			client.Must(os.RemoveAll(client.Path(name, "packs")))
			if r := client.RunCommand(client.Tool(client.program, "verify", store)); r.Code != 4 || !strings.Contains(r.Stdout, "large") {
				t.Errorf("%s: verify of a store without packs gives %+v", name, r)
			}
			client.run("repair", store, "--source", h.source)
			h.check(client, store)
		}
	})
}
