package scan

import (
	"encoding/binary"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
)

// unchanged reports whether a file is proved, without opening it, to be as e recorded it.
func (s *Scan) unchanged(n *node, e *index.Entry) bool {
	if s.opts.Rehash || e.IsDir() || uint32(n.mode) != e.Mode || n.uid != e.UID || n.gid != e.GID ||
		n.size != e.Size || n.mtime() != e.Mtime || s.opts.Damaged.HasAny(e.Content) {
		return false
	}
	if n.hint() == e.Hint {
		if !s.confirmed.steady.Load() {
			s.confirmed.steady.Store(true)
		}
		return true
	}
	if len(s.confirmed.old) == 0 {
		return false
	}
	mark, ok := s.mark(n.hint(), &e.State)
	if _, found := slices.BinarySearch(s.confirmed.old, mark); !ok || !found {
		return false
	}
	s.confirmed.add(mark)
	return true
}

// confirmations remembers files whose inode or ctime changed and nothing else,
// as on a restored disk. They get no new record, yet must not be read again
// every night. Losing the list costs one more reading.
type confirmations struct {
	old    []uint64    // sorted
	steady atomic.Bool // some file has the inode that is recorded for it
	mu     sync.Mutex
	next   []uint64
}

func (c *confirmations) load(file []byte) {
	for ; len(file) >= 8; file = file[8:] {
		c.old = append(c.old, binary.LittleEndian.Uint64(file))
	}
	slices.Sort(c.old)
}

func (c *confirmations) add(mark uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.next = append(c.next, mark)
}

// mark stands for the fact that an inode held this content at this ctime. It
// uses the chunks' hashes and not their numbers, so it is true in any store.
func (s *Scan) mark(hint index.Hint, state *index.State) (uint64, bool) {
	var b []byte
	for _, v := range []uint64{hint.Inode, uint64(hint.Ctime.Sec), uint64(hint.Ctime.Nsec), state.Device} {
		b = binary.LittleEndian.AppendUint64(b, v)
	}
	sum := xxh3.HashStringSeed(string(state.Xattrs), xxh3.HashStringSeed(state.Target, xxh3.Hash(b)))
	for run := range state.Content.Runs() {
		sum += uint64(run.Hole)
		for id := run.First; id < run.First+run.Count; id++ {
			c, found, _ := s.x.Chunk(id)
			if !found {
				return 0, false
			}
			sum = xxh3.HashSeed(c.Hash[:], sum)
		}
	}
	return sum, true
}

// confirmDrifted notes the files that were read and found to be as recorded.
func (s *Scan) confirmDrifted() {
	for _, n := range s.files {
		if f := n.from; n.status == known && !n.unsure && f != nil && n.hint() != f.Hint && n.state() == f.State {
			if mark, ok := s.mark(n.hint(), &f.State); ok {
				s.confirmed.add(mark)
			}
		}
	}
}

// Confirmed returns what the next scan should get as Options.Confirmed.
func (s *Scan) Confirmed() []byte {
	slices.Sort(s.confirmed.next)
	var file []byte
	for _, mark := range slices.Compact(s.confirmed.next) {
		file = binary.LittleEndian.AppendUint64(file, mark)
	}
	return file
}

// outlastTick waits until a write would give the file another ctime, and reports
// whether it could. File times come from a clock that ticks every few
// milliseconds, and some filesystems round them to as much as two seconds.
func outlastTick(ctime unix.StatxTimestamp) bool {
	changed := time.Unix(ctime.Sec, int64(ctime.Nsec))
	age := time.Since(changed)
	if age > 3*time.Second || age < -3*time.Second {
		return true
	}
	if ctime.Nsec%10_000_000 == 0 || age < -20*time.Millisecond {
		return false
	}
	for range 50 {
		var tick unix.Timespec
		if unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &tick) == nil && time.Unix(tick.Unix()).After(changed) {
			return true
		}
		time.Sleep(time.Millisecond)
	}
	return false
}
