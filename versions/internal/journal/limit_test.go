package journal_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/versions"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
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

// sourceFiles returns the content of each file of the source, by name.
func (l *limited) sourceFiles() map[string][]byte {
	held := map[string][]byte{}
	for _, path := range l.files(l.source, "*") {
		data, err := os.ReadFile(path)
		l.must(err)
		held[filepath.Base(path)] = data
	}
	return held
}

func (l *limited) backup() (name string, err error) {
	held := l.sourceFiles()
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

func (l *limited) checkFormat(want int) {
	l.Helper()
	for _, name := range repo.ConfigPaths {
		file, err := os.ReadFile(filepath.Join(l.store, name))
		l.must(err)
		config, err := seal.DecodeConfig(file)
		if l.must(err); config.Format != want || config.Has(seal.SplitEntries) != (want == 2) {
			l.Fatalf("%s has format %d and the features %q", name, config.Format, config.Features)
		}
	}
}

func TestABackupPastTheEntryLimitSpansFilesAndSaysSoOnce(t *testing.T) {
	for _, encrypt := range []bool{false, true} {
		l := newLimited(t)
		var notices []string
		l.opts.Notice = func(text string) { notices = append(notices, text) }
		l.opts.Password = func() ([]byte, error) { return []byte("secret"), nil }
		s, err := versions.Init(t.Context(), l.store, encrypt, l.opts)
		l.must(err)
		defer s.Close()
		l.put("first", batch, 100)
		l.mustBackUp()
		l.checkFormat(1)
		for _, name := range []string{"many", "more"} {
			l.put(name, 5*batch, 100)
			l.mustBackUp()
		}
		if encrypt { // through a store that was opened in format 1
			l.must(s.ChangePassword(t.Context(), []byte("secret")))
		}
		l.checkFormat(2)
		if len(notices) != 1 || !strings.Contains(notices[0], "format 2") {
			t.Errorf("the notices are %q", notices)
		}
		for _, path := range l.files(l.store, "log/*") {
			if info, err := os.Stat(path); err != nil || info.Size() > limit {
				t.Errorf("%s is %v, %v", path, info, err)
			}
		}
		l.opts.CacheDir = t.TempDir()
		l.checkSound()
	}
}

func TestEachPartOfAnEntryIsMendedFromItsTwin(t *testing.T) {
	l := newLimited(t)
	l.put("many", 5*batch, 100)
	l.mustBackUp()
	l.mustBackUp()
	parts := l.files(l.store, "log/0000000002-*")
	if len(parts) < 6 {
		t.Fatalf("the entry has the files %q", parts)
	}
	for i, path := range parts {
		whole, err := os.ReadFile(path)
		l.must(err)
		flipped := bytes.Clone(whole)
		flipped[len(whole)/2] ^= 1
		harms := []func() error{
			func() error { return os.WriteFile(path, flipped, 0o600) },
			func() error { return os.Truncate(path, int64(i)) },
			func() error { return os.Remove(path) },
		}
		if i >= len(parts)-2 { // Past the end of any other part, nothing is ever read.
			harms = append(harms, func() error { return os.WriteFile(path, append(bytes.Clone(whole), 0), 0o600) })
		}
		for _, harm := range harms {
			l.must(harm())
			l.remove(l.store, "index.db")
			l.opts.CacheDir = t.TempDir()
			l.checkPoints()
			if result, err := l.open().Verify(t.Context(), versions.VerifyOptions{}); err != nil || len(result.Problems) != 1 {
				t.Fatalf("with %s harmed, verify gives %+v, %v", path, result, err)
			}
			_, err := versions.Repair(t.Context(), l.store, l.opts, versions.RepairOptions{})
			l.must(err)
			if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, whole) {
				t.Fatalf("%s is not mended: %v", path, err)
			}
		}
	}
}

func TestAStoreThatMustKeepItsFormatRefusesAnEntryPastTheLimit(t *testing.T) {
	l := newLimited(t)
	l.outgrow()
	r, err := repo.Open(t.Context(), storage.NewFolder(l.store), repo.Options{Location: l.store, CacheDir: l.opts.CacheDir})
	l.must(err)
	defer r.Close()
	r.KeepFormat = true
	err = r.Write(t.Context(), "test", func(w *repo.Writer) error { return w.Consolidate(t.Context()) })
	if !errors.Is(err, journal.ErrTooLarge) || !strings.Contains(err.Error(), "append-only") {
		t.Errorf("consolidating gives %v", err)
	}
	l.checkFormat(1)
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

func TestAStatePastTheEntryLimitIsConsolidated(t *testing.T) {
	l := newLimited(t)
	names := l.outgrow()
	l.put("large", 1, 1<<20)
	names = append(names, l.mustBackUp())
	for s := l.open(); len(l.files(l.store, "log/*.copy")) < 100; {
		l.must(s.SetCheckpoint(t.Context(), "kept", 1))
		l.must(s.DeleteCheckpoint(t.Context(), "kept"))
	}
	// An edit at every chunk leaves the pack of the large file dead.
	path := l.files(l.source, "large-*")[0]
	data, err := os.ReadFile(path)
	l.must(err)
	for i := 0; i < len(data); i += 10_000 {
		data[i]++
	}
	l.must(os.WriteFile(path, data, 0o644))
	name := l.mustBackUp()
	if entries := l.files(l.store, "log/*-full"); len(entries) != 1 || len(l.files(l.store, "log/*-full.part1")) != 1 {
		t.Errorf("the log has the files %q", l.files(l.store, "log/*"))
	}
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
	l.mustBackUp()
	l.prune(append(names, name)...)
	l.mustBackUp()
	if entries := l.files(l.store, "log/*.copy"); len(entries) > 3 {
		t.Errorf("the log still has %d entries", len(entries))
	}
	l.checkSound()
}

func TestRepairOfALogPastTheEntryLimitWritesItAnew(t *testing.T) {
	l := newLimited(t)
	l.outgrow()
	l.remove(l.store, "log/0000000003-*")
	_, err := versions.Repair(t.Context(), l.store, l.opts, versions.RepairOptions{})
	l.must(err)
	l.checkSound()
}

// The frozen store was written with this file's limit in place of 2 GiB, so that it is small.
func TestTheFrozenStoreWithSplitEntriesOpensWhole(t *testing.T) {
	l := newLimited(t)
	l.must(os.CopyFS(l.store, os.DirFS("../../testdata/release2/split-entries")))
	l.put("many", 5*batch, 100)
	l.points["2009-07-21_120000"] = l.sourceFiles()
	l.checkFormat(2)
	l.checkSound()
}
