package integration

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
	"github.com/yesterfs/yesterfs/versions"
)

// soakSize returns a number from the environment, where .ci/soak sets it.
func soakSize(t *testing.T, name string, quick int) int {
	n, err := strconv.Atoi(cmp.Or(os.Getenv(name), strconv.Itoa(quick)))
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return n
}

// ledger changes a flat source at random, and remembers what each point must hold.
type ledger struct {
	*harness.Env
	t      *testing.T
	rng    *rand.Rand
	store  string
	live   harness.Tree
	points map[string]harness.Tree
	clock  time.Time
}

func newLedger(t *testing.T, seed uint64, sizes ...int) *ledger {
	l := &ledger{
		Env: harness.New(t), t: t, rng: rand.New(rand.NewPCG(seed, 1)), store: "store",
		live: harness.Tree{}, points: map[string]harness.Tree{}, clock: time.Date(2009, 7, 20, 0, 0, 0, 0, time.UTC),
	}
	for i, size := range sizes {
		l.write(fmt.Sprint("file", i), l.noise(size))
	}
	return l
}

func (l *ledger) noise(size int) string { return harness.Random(l.rng.Uint64(), size) }

func (l *ledger) write(name, content string) {
	l.live[name] = content
	harness.WriteTree(l.t, l.Path("source"), harness.Tree{name: content})
}

// edit overwrites a part of every file, and moves what follows.
func (l *ledger) edit() {
	for _, name := range slices.Sorted(maps.Keys(l.live)) {
		old := l.live[name]
		size := 1 + l.rng.IntN(len(old)/8)
		cut, at := l.rng.IntN(len(old)-size), l.rng.IntN(len(old)-size)
		rest := old[:cut] + old[cut+size:]
		l.write(name, rest[:at]+l.noise(size)+rest[at:])
	}
}

// nextBackup returns the name of the next point, and the command that makes it.
func (l *ledger) nextBackup() (point string, args []string) {
	l.clock = l.clock.Add(7 * time.Hour)
	return l.clock.Format("2006-01-02_150405"), []string{"backup", "source", l.store, "--at", l.clock.Format(time.RFC3339)}
}

func (l *ledger) backup() string {
	l.t.Helper()
	point, args := l.nextBackup()
	l.MustRun(args...)
	l.points[point] = maps.Clone(l.live)
	return point
}

func (l *ledger) names() []string { return slices.Sorted(maps.Keys(l.points)) }

// check expects the store to hold exactly the ledger's points or
// else exactly the others, which the ledger then takes over.
func (l *ledger) check(others map[string]harness.Tree) {
	l.t.Helper()
	stored, err := readStore(l.Path(l.store), l.Path("reader's cache"))
	if err != nil {
		l.t.Fatal(err)
	}
	if others != nil && maps.EqualFunc(stored, others, maps.Equal) {
		l.points = others
	} else if !maps.EqualFunc(stored, l.points, maps.Equal) {
		l.t.Fatalf("the store's points %v differ from %v in name or content", slices.Sorted(maps.Keys(stored)), l.names())
	}
}

func readStore(location, cache string) (map[string]harness.Tree, error) {
	ctx := context.Background()
	store, err := versions.Open(ctx, location, versions.Options{CacheDir: cache})
	if err != nil {
		return nil, err
	}
	defer store.Close()
	points, err := store.Points(ctx)
	trees := map[string]harness.Tree{}
	for _, p := range points {
		var entries []versions.Entry
		if err := store.List(ctx, p.Number, versions.RootID, "", func(e *versions.Entry) bool { entries = append(entries, *e); return true }); err != nil {
			return nil, err
		}
		trees[p.Name] = harness.Tree{}
		for _, e := range entries {
			file, err := store.OpenFile(ctx, &e)
			if err != nil {
				return nil, err
			}
			data := make([]byte, e.Size)
			if _, err := file.ReadAt(ctx, data, 0); err != nil && !errors.Is(err, io.EOF) {
				return nil, fmt.Errorf("%s of %s: %w", e.Name, p.Name, err)
			}
			trees[p.Name][e.Name] = string(data)
		}
	}
	return trees, err
}
