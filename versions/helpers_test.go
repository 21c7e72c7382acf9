package versions

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/simfs"
)

// soakSize returns a number from the environment, where .ci/soak sets it.
func soakSize(t testing.TB, name string, quick int) int {
	t.Helper()
	n, err := strconv.Atoi(cmp.Or(os.Getenv(name), strconv.Itoa(quick)))
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return n
}

// eachSeed runs count subtests, named by their seeds, which start at YESTERFS_SEED.
func eachSeed(t *testing.T, count int, run func(t *testing.T, seed uint64)) {
	first := soakSize(t, "YESTERFS_SEED", 1)
	for seed := first; seed < first+count; seed++ {
		t.Run(strconv.Itoa(seed), func(t *testing.T) { run(t, uint64(seed)) })
	}
}

// memoryDir is t.TempDir, but in memory where there is room, so that a sync costs nothing.
func memoryDir(t testing.TB) string {
	var st unix.Statfs_t
	if unix.Statfs("/dev/shm", &st) != nil || st.Bavail*uint64(st.Bsize) < 1<<30 {
		return t.TempDir()
	}
	dir, err := os.MkdirTemp("/dev/shm", "yesterfs-test-")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// rig is a source, a store, and the model of what that store must hold.
type rig struct {
	t        testing.TB
	ctx      context.Context
	source   *model.Source
	location string
	disk     *simfs.FS                             // if set, location is a path on it
	wrap     func(storage.Backend) storage.Backend // if set, it is put around that disk
	opts     Options
	encrypt  bool

	points      []modelPoint
	checkpoints map[string]string // the names of their points
	clock       time.Time
}

type modelPoint struct {
	name string
	at   time.Time
	tree model.Tree
}

// newRig returns a rig whose store, a local folder unless the caller says otherwise, is not made yet.
func newRig(t testing.TB, seed uint64, shape model.Shape) *rig {
	return &rig{
		t: t, ctx: context.Background(), source: model.New(t, memoryDir(t), seed, shape),
		location: filepath.Join(memoryDir(t), "store"), checkpoints: map[string]string{},
		clock: time.Date(2009, 12, 20, 12, 0, 0, 0, time.UTC),
		opts: Options{
			CacheDir: memoryDir(t), keyCost: seal.Cost{Passes: 1, MemoryKiB: 8, Lanes: 1},
			Password: func() ([]byte, error) { return []byte("secret"), nil },
		},
	}
}

// plainAndEncrypted runs a test on both kinds of store.
func plainAndEncrypted(t *testing.T, run func(t *testing.T, encrypt bool)) {
	t.Parallel()
	for name, encrypt := range map[string]bool{"plain": false, "encrypted": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, encrypt)
		})
	}
}

// fork returns a rig with copies of the store, the cache and the model. It shares
// the source, which must not change any more.
func (r *rig) fork(t testing.TB) *rig {
	f := *r
	f.t, f.points, f.opts.CacheDir = t, slices.Clone(r.points), memoryDir(t)
	if r.disk != nil {
		f.disk = r.disk.Clone()
		f.must(os.CopyFS(f.opts.CacheDir, os.DirFS(r.opts.CacheDir)))
	} else { // the cache goes by location, so it starts empty
		f.location = memoryDir(t)
		f.must(os.CopyFS(f.location, os.DirFS(r.location)))
	}
	return &f
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) onDisk() storage.Backend {
	folder := storage.NewFolderOn(r.disk, r.location)
	if r.wrap != nil {
		return r.wrap(folder)
	}
	return folder
}

func (r *rig) openWith(opts Options, open opener) (*Store, error) {
	if r.disk != nil {
		return openOn(r.ctx, r.onDisk(), r.location, opts, open)
	}
	return openAt(r.ctx, r.location, opts, open)
}

// try opens the store for one function, as a command does.
func (r *rig) try(use func(*Store) error) error {
	s, err := r.openWith(r.opts, openStore)
	if err != nil {
		return err
	}
	defer s.Close()
	return use(s)
}

func (r *rig) with(use func(*Store)) {
	r.t.Helper()
	r.must(r.try(func(s *Store) error { use(s); return nil }))
}

func (r *rig) create() {
	r.t.Helper()
	s, err := r.openWith(r.opts, createStore(r.encrypt))
	r.must(err)
	r.must(s.Close())
}

// nextPoint returns the point that a backup of this tree would make, some time later.
func (r *rig) nextPoint(tree model.Tree, later time.Duration) modelPoint {
	r.clock = r.clock.Add(later)
	return modelPoint{name: r.clock.Format("2006-01-02_150405"), at: r.clock, tree: tree}
}

// tryBackup adds p to the model if the backup acknowledges it.
func (r *rig) tryBackup(p modelPoint) (result BackupResult, err error) {
	how := BackupOptions{At: p.at, AllowEmpty: true}
	if r.disk == nil {
		result, err = Backup(r.ctx, r.source.Dir, r.location, r.opts, how)
	} else {
		result, err = r.backupToDisk(how)
	}
	if result.Point.Name != "" {
		r.points = append(r.points, p)
	}
	if len(result.Warnings) > 0 {
		r.t.Errorf("the backup warns: %v", result.Warnings)
	}
	return result, err
}

func (r *rig) backupToDisk(how BackupOptions) (BackupResult, error) {
	b, err := newBackup(r.source.Dir, how)
	r.must(err)
	defer b.source.Close()
	s, err := r.openWith(r.opts, b.openOrCreate)
	if err != nil {
		return BackupResult{}, err
	}
	defer s.Close()
	err = s.backup(r.ctx, b)
	return b.result, err
}

func (r *rig) backupAfter(later time.Duration) BackupResult {
	r.t.Helper()
	result, err := r.tryBackup(r.nextPoint(r.source.Snapshot(), later))
	r.must(err)
	return result
}

func (r *rig) backup() BackupResult {
	r.t.Helper()
	return r.backupAfter(24 * time.Hour)
}

// grow makes points, between which every file is edited and more happens.
func (r *rig) grow(points int) {
	r.t.Helper()
	for range points {
		r.backup()
		r.source.Change(2)
		r.source.EditAll()
	}
}

func (r *rig) forget(names ...string) {
	r.points = slices.DeleteFunc(r.points, func(p modelPoint) bool { return slices.Contains(names, p.name) })
}

// tryPrune removes points by name, from the model too if it succeeds. With no name it only tidies up.
func (r *rig) tryPrune(names ...string) error {
	opts := PruneOptions{Points: names}
	if len(names) == 0 {
		opts.Policy.Last = len(r.points)
	}
	err := r.try(func(s *Store) error {
		_, err := s.Prune(r.ctx, opts)
		return err
	})
	if err == nil {
		r.forget(names...)
	}
	return err
}

func (r *rig) tryRepair(source string) (RepairResult, error) {
	if r.disk == nil {
		return Repair(r.ctx, r.location, r.opts, RepairOptions{Source: source})
	}
	return repairOn(r.ctx, r.onDisk(), r.location, r.opts, RepairOptions{Source: source})
}

func (r *rig) verify() (result VerifyResult) {
	r.t.Helper()
	r.must(r.try(func(s *Store) (err error) {
		result, err = s.Verify(r.ctx, VerifyOptions{})
		return err
	}))
	return result
}

func (r *rig) storedBytes() (size int64) {
	r.t.Helper()
	r.must(r.try(func(s *Store) (err error) {
		size, err = s.shared.Size(r.ctx)
		return err
	}))
	return size
}
