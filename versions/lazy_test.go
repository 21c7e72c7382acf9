package versions

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// counting notes how much is read from each pack.
type counting struct {
	storage.Backend
	mu    sync.Mutex
	reads int
	bytes map[string]int
}

func (c *counting) note(name string, size int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if strings.HasPrefix(name, pack.Dir) {
		c.reads++
		c.bytes[name] += size
	}
}

func (c *counting) ReadAt(ctx context.Context, name string, p []byte, off int64) error {
	c.note(name, len(p))
	return c.Backend.ReadAt(ctx, name, p, off)
}

func (c *counting) Get(ctx context.Context, name string, limit int64) ([]byte, error) {
	data, err := c.Backend.Get(ctx, name, limit)
	c.note(name, len(data))
	return data, err
}

// counted runs use on a store with cold caches, and returns what it read: in all,
// and from the packs that hold deltas.
func (r handRig) counted(use func(*Store)) (reads, total, ofDeltas int) {
	c := &counting{bytes: map[string]int{}}
	r.with(func(s *Store) {
		c.Backend, s.repo.Backend = s.repo.Backend, c
		use(s)
		s.reader.Close()
		deltaPacks := map[string]bool{}
		r.must(s.query(r.ctx, func(x *index.Index) error {
			return x.EachChunk(func(chunk *index.Chunk) error {
				p, _, err := x.Pack(chunk.Pack)
				deltaPacks[pack.Path(p.Name)] = deltaPacks[pack.Path(p.Name)] || chunk.IsDelta()
				return err
			})
		}))
		for name, size := range c.bytes {
			if total += size; deltaPacks[name] {
				ofDeltas += size
			}
		}
	})
	return c.reads, total, ofDeltas
}

func TestReadsTouchOnlyWhatTheyNeed(t *testing.T) {
	t.Parallel()
	const size, points = 12 << 20, 5
	r := newHandRig(t)
	oldest := noise(1, size)
	newest := slices.Clone(oldest)
	for point := range points {
		for at := point * 100; point > 0 && at < size; at += 50_000 { // in every chunk
			newest[at]++
		}
		r.put("large", newest)
		r.snap()
	}
	expect := func(s *Store, point uint64, want []byte, off, size int) {
		got, err := readRange(t, s, point, "large", int64(off), size)
		if r.must(err); !bytes.Equal(got, want[off:off+size]) {
			t.Fatalf("wrong bytes in point %d", point)
		}
	}
	if reads, _, _ := r.counted(func(s *Store) {
		r.must(s.List(r.ctx, 1, RootID, "", func(e *Entry) bool { _, err := s.OpenFile(r.ctx, e); return err == nil }))
	}); reads != 0 {
		t.Errorf("listing and opening made %d reads of file data", reads)
	}
	if _, total, ofDeltas := r.counted(func(s *Store) { expect(s, points, newest, 0, size) }); ofDeltas != 0 || total < size {
		t.Errorf("the newest point read %d bytes, %d of them deltas", total, ofDeltas)
	}
	// One frame of deltas for each step back, and the full chunk at the end.
	reads, total, ofDeltas := r.counted(func(s *Store) { expect(s, 1, oldest, 7<<20, 4096) })
	if reads != points || ofDeltas == 0 || total-ofDeltas > index.MaxChunk+64 {
		t.Errorf("4 KiB of the oldest point took %d reads of %d bytes, %d of them deltas", reads, total, ofDeltas)
	}
	if stored := r.storedBytes(); stored > size+size/10 {
		t.Errorf("%d points of a file of %d bytes take %d", points, size, stored)
	}
}

func TestDeltasFindContentThatHasMovedFar(t *testing.T) {
	t.Parallel()
	const size = 8 << 20
	r := newHandRig(t)
	old := noise(2, size)
	r.put("archive", old)
	r.snap()
	moved := slices.Concat(old[size/2:], old[:size/2])
	for at := 0; at < size; at += 20_000 { // no chunk survives to serve as an anchor
		moved[at]++
	}
	r.put("archive", moved)
	r.snap()
	r.expect(1, "archive", old)
	if stored := r.storedBytes(); stored > size+size/10 {
		t.Errorf("two versions of %d bytes take %d", size, stored)
	}
}

// opened returns the names of the files in a folder that are opened while run runs.
func opened(t *testing.T, dir string, run func()) (names []string) {
	fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err == nil {
		defer unix.Close(fd)
		_, err = unix.InotifyAddWatch(fd, dir, unix.IN_OPEN)
	}
	if err != nil {
		t.Fatal(err)
	}
	run()
	events := make([]byte, 1<<16)
	n, _ := unix.Read(fd, events)
	for events = events[:max(n, 0)]; len(events) > 0; {
		end := unix.SizeofInotifyEvent + int(events[12])
		if name := unix.ByteSliceToString(events[unix.SizeofInotifyEvent:end]); name != "" {
			names = append(names, name)
		}
		events = events[end:]
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func TestAnUnchangedFileIsNotOpened(t *testing.T) {
	t.Parallel()
	r := newHandRig(t)
	for i := range 3 {
		r.put(fmt.Sprint("d/", i), noise(byte(i), 1000))
	}
	r.snap()
	dir := filepath.Join(r.source.Dir, "d")
	check := func(when string, want []string, updated int64) {
		t.Helper()
		var result BackupResult
		if got := opened(t, dir, func() { result = r.snap() }); !slices.Equal(got, want) || result.Updated != updated {
			t.Errorf("%s: opened %v and updated %d; want %v and %d", when, got, result.Updated, want, updated)
		}
	}
	check("unchanged", nil, 0)
	r.put("d/1", []byte("edited"))
	check("one edit", []string{"1"}, 1)
	r.must(os.Rename(dir, dir+"2"))
	dir += "2"
	check("the folder moved", nil, 0)
	r.must(os.Chmod(filepath.Join(dir, "2"), 0o600))
	r.must(os.Chmod(filepath.Join(dir, "2"), 0o644))
	check("only a ctime changed", []string{"2"}, 0)
	check("the night after that", nil, 0)
}
