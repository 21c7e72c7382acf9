package journal_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/versions"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
)

// A file takes over 50 bytes of an entry, so limit holds one batch, and not five.
const (
	limit = 8 << 10
	batch = 40
)

// limited is a source, a store with small log entries, and what its points must hold.
type limited struct {
	*testing.T
	source, store string
	opts          versions.Options
	random        *rand.ChaCha8
	points        map[string]map[string][]byte
}

func newLimited(t *testing.T) *limited {
	journal.LimitEntries(t, limit)
	store, err := os.MkdirTemp("/dev/shm", "yesterfs-test-") // where a sync costs nothing
	if err != nil {
		store = t.TempDir()
	}
	t.Cleanup(func() { os.RemoveAll(store) })
	return &limited{
		T: t, source: t.TempDir(), store: store, opts: versions.Options{CacheDir: t.TempDir()},
		random: rand.NewChaCha8([32]byte{}), points: map[string]map[string][]byte{},
	}
}

func (l *limited) must(err error) {
	l.Helper()
	if err != nil {
		l.Fatal(err)
	}
}

func (l *limited) refused(err error, words ...string) {
	l.Helper()
	for _, word := range append(words, "limit of 2 GiB") {
		if err == nil || !strings.Contains(err.Error(), word) {
			l.Fatalf("got %v; want an error with %q", err, word)
		}
	}
}

func (l *limited) put(prefix string, count, size int) {
	for i := range count {
		data := make([]byte, size)
		_, _ = l.random.Read(data)
		l.must(os.WriteFile(filepath.Join(l.source, fmt.Sprint(prefix, "-", i)), data, 0o644))
	}
}

func (l *limited) files(dir, pattern string) []string {
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	l.must(err)
	return paths
}

func (l *limited) remove(dir, pattern string) {
	for _, path := range l.files(dir, pattern) {
		l.must(os.Remove(path))
	}
}

func (l *limited) backup() (name string, err error) {
	held := map[string][]byte{}
	for _, path := range l.files(l.source, "*") {
		held[filepath.Base(path)], err = os.ReadFile(path)
		l.must(err)
	}
	result, err := versions.Backup(l.Context(), l.source, l.store, l.opts, versions.BackupOptions{})
	if result.Point.Name != "" {
		l.points[result.Point.Name] = held
	}
	return result.Point.Name, err
}

func (l *limited) mustBackUp() string {
	l.Helper()
	name, err := l.backup()
	l.must(err)
	return name
}

func (l *limited) open() *versions.Store {
	s, err := versions.Open(l.Context(), l.store, l.opts)
	l.must(err)
	l.Cleanup(func() { s.Close() })
	return s
}

func (l *limited) prune(names ...string) (freed int64) {
	l.Helper()
	result, err := l.open().Prune(l.Context(), versions.PruneOptions{Points: names})
	l.must(err)
	for _, name := range names {
		delete(l.points, name)
	}
	return result.Freed
}

func (l *limited) checkPoints() {
	l.Helper()
	s := l.open()
	points, err := s.Points(l.Context())
	if l.must(err); len(points) != len(l.points) {
		l.Fatalf("the store has %d points, want %d", len(points), len(l.points))
	}
	for _, p := range points {
		for name, want := range l.points[p.Name] {
			e, err := s.Lookup(l.Context(), p.Number, versions.RootID, name)
			l.must(err)
			f, err := s.OpenFile(l.Context(), &e)
			l.must(err)
			got := make([]byte, len(want)+1)
			if n, _ := f.ReadAt(l.Context(), got, 0); !bytes.Equal(got[:n], want) {
				l.Fatalf("%s of %s has the wrong bytes", name, p.Name)
			}
		}
	}
}

// checkSound judges the log alone: it deletes the index.
func (l *limited) checkSound() {
	l.Helper()
	l.remove(l.store, "index.db")
	l.checkPoints()
	result, err := l.open().Verify(l.Context(), versions.VerifyOptions{})
	if l.must(err); result.Damaged() {
		l.Fatalf("verify gives %+v", result)
	}
}

// outgrow makes points that fit one by one, and a state that does not.
func (l *limited) outgrow() (names []string) {
	for i := range 5 {
		l.put(fmt.Sprint("small", i), batch, 100)
		names = append(names, l.mustBackUp())
	}
	return names
}

func TestABackupPastTheEntryLimitIsRefusedAndLosesNothing(t *testing.T) {
	l := newLimited(t)
	l.put("first", batch, 100)
	l.mustBackUp()
	l.put("many", 5*batch, 100)
	name, err := l.backup()
	if l.refused(err, "split the source"); name != "" {
		t.Fatalf("the point %s was made", name)
	}
	l.checkSound()
	l.remove(l.source, "many-*")
	l.mustBackUp()
	l.checkSound()
}

func TestAStatePastTheEntryLimitCanBePruned(t *testing.T) {
	l := newLimited(t)
	l.put("large", 1, 200_000)
	first := l.mustBackUp()
	l.remove(l.source, "large-*")
	l.outgrow()
	if freed := l.prune(first); freed < 150_000 {
		t.Errorf("the prune freed %d bytes", freed)
	}
	l.checkSound()
}

func TestAStatePastTheEntryLimitTakesBackupsAndNamesTheRemedy(t *testing.T) {
	l := newLimited(t)
	names := l.outgrow()
	l.put("large", 1, 1<<20)
	names = append(names, l.mustBackUp())
	for s := l.open(); len(l.files(l.store, "log/*.copy")) < 100; {
		_, err := s.Verify(t.Context(), versions.VerifyOptions{Quick: true})
		l.must(err)
	}
	// An edit at every chunk leaves the pack of the large file dead.
	path := l.files(l.source, "large-*")[0]
	data, err := os.ReadFile(path)
	l.must(err)
	for i := 0; i < len(data); i += 10_000 {
		data[i]++
	}
	l.must(os.WriteFile(path, data, 0o644))
	name, err := l.backup()
	l.refused(err, "safely stored", "prune")
	var size int64
	for _, path := range l.files(l.store, "packs/*") {
		info, err := os.Stat(path)
		l.must(err)
		size += info.Size()
	}
	if size > 3<<19 {
		t.Errorf("the packs take %d bytes, so a dead one has stayed", size)
	}
	l.checkSound()

	l.remove(l.source, "small*")
	_, err = l.backup()
	l.refused(err, "safely stored")
	l.prune(append(names, name)...)
	l.mustBackUp()
	if entries := l.files(l.store, "log/*.copy"); len(entries) > 3 {
		t.Errorf("the log still has %d entries", len(entries))
	}
	l.checkSound()
}

func TestRepairOfALogPastTheEntryLimitKeepsTheIndexAndNamesTheRemedy(t *testing.T) {
	l := newLimited(t)
	l.outgrow()
	l.remove(l.store, "log/0000000003-*")
	_, err := versions.Repair(t.Context(), l.store, l.opts, versions.RepairOptions{})
	l.refused(err, "keep the index")
	l.checkPoints()
}
