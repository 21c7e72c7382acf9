package integration

import (
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// shelf is what readers may expect of a mount, while a writer changes it.
type shelf struct {
	mount *harness.Mount

	mu       sync.Mutex
	kept     map[string]harness.Tree // a point leaves before its prune starts
	contents map[[32]byte]bool       // of every version; each arrives before its backup starts
}

func (s *shelf) locked(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
}

// With YESTERFS_RACE=1 the mount, the backups and the prunes run under the race detector.
func TestReadersOnAMountDuringBackupsAndPrunes(t *testing.T) {
	t.Parallel()
	seed := uint64(soakSize(t, "YESTERFS_SEED", 1))
	l := newLedger(t, seed, 1500<<10, 400<<10, 20<<10, 900)
	l.backup()
	l.VerifyAtEnd(l.store)
	// A small cache sends most reads to packs that may be gone.
	s := &shelf{mount: l.Mount(l.store, "--cache-size", "256K"), kept: maps.Clone(l.points), contents: map[[32]byte]bool{}}
	s.expect(l.live)

	var stop atomic.Bool
	var reads atomic.Int64
	var readers sync.WaitGroup
	defer s.await(t, &stop, &readers)
	for i := range uint64(4) {
		readers.Go(func() {
			for rng := rand.New(rand.NewPCG(seed, i)); !stop.Load(); reads.Add(1) {
				if err := []func(*rand.Rand) error{s.readPoint, s.readMoving}[i/3](rng); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	backups, prunes := 0, 0
	end := time.Now().Add(time.Duration(soakSize(t, "YESTERFS_READ_SECONDS", 4)) * time.Second)
	for ; (time.Now().Before(end) || prunes < 2) && !t.Failed(); backups++ {
		l.edit()
		s.expect(l.live)
		point := l.backup()
		harness.Eventually(t, "the new point", func() bool { _, err := os.Stat(s.mount.Path("points", point)); return err == nil })
		s.locked(func() { s.kept[point] = l.points[point] })
		if names := l.names(); len(names) > 3+l.rng.IntN(5) {
			args := []string{"prune", l.store}
			for _, i := range l.rng.Perm(len(names))[:2] {
				s.locked(func() { delete(s.kept, names[i]) })
				delete(l.points, names[i])
				args = append(args, "--point", names[i])
			}
			l.MustRun(args...)
			prunes++
		}
	}
	t.Logf("%d reads during %d backups and %d prunes", reads.Load(), backups, prunes)
}

func (s *shelf) expect(tree harness.Tree) {
	s.locked(func() {
		for _, content := range tree {
			s.contents[sha256.Sum256([]byte(content))] = true
		}
	})
}

// await stops the readers. Killing the server frees any that hang.
func (s *shelf) await(t *testing.T, stop *atomic.Bool, readers *sync.WaitGroup) {
	stop.Store(true)
	defer time.AfterFunc(time.Minute, func() {
		t.Error("a reader hangs")
		_ = s.mount.Process.Kill() // It may have ended.
	}).Stop()
	readers.Wait()
}

// readPoint reads a file in pieces, with pauses in which the store moves on.
// Only a point that is being removed may give an error, and none other bytes.
func (s *shelf) readPoint(rng *rand.Rand) (err error) {
	var point, want string
	name := fmt.Sprint("file", rng.IntN(4))
	s.locked(func() {
		point = slices.Sorted(maps.Keys(s.kept))[rng.IntN(len(s.kept))]
		want = s.kept[point][name]
	})
	unlessPruned := func(err error) error {
		s.locked(func() {
			if s.kept[point] == nil {
				err = nil
			}
		})
		return err
	}
	file, err := os.Open(s.mount.Path("points", point, name))
	if err != nil {
		return unlessPruned(err)
	}
	defer file.Close()
	for range 6 {
		at := rng.IntN(len(want))
		piece := make([]byte, min(1+rng.IntN(300<<10), len(want)-at))
		if err := unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED); err != nil {
			return err
		}
		if _, err := file.ReadAt(piece, int64(at)); err == io.EOF {
			return fmt.Errorf("%s of %s is short", name, point)
		} else if err != nil {
			return unlessPruned(err)
		}
		if string(piece) != want[at:at+len(piece)] {
			return fmt.Errorf("%s of %s has wrong bytes from %d on", name, point, at)
		}
		time.Sleep(time.Duration(rng.IntN(1<<rng.IntN(9))) * time.Millisecond)
	}
	return nil
}

// readMoving reads through names that change their meaning. What it gets must be one whole version.
func (s *shelf) readMoving(rng *rand.Rand) (err error) {
	name := fmt.Sprint("file", rng.IntN(4))
	paths, _ := filepath.Glob(s.mount.Path("history", name, "*")) // The pattern is sound.
	paths = append(paths, s.mount.Path("latest", name))
	path := paths[max(rng.IntN(len(paths)), rng.IntN(len(paths)))]
	time.Sleep(time.Duration(rng.IntN(40)) * time.Millisecond)
	if data, failed := os.ReadFile(path); failed == nil { // its point may have been pruned
		s.locked(func() {
			if !s.contents[sha256.Sum256(data)] {
				err = fmt.Errorf("%s gives %d bytes that no version held", path, len(data))
			}
		})
	}
	return err
}
