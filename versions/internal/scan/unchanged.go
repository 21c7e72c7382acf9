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

// unchanged reports whether a file may be taken, without opening it, to be as e
// recorded it. All content that is not read comes through here, apart from the
// further names of a hard-linked file. The caller may offer an entry from another
// path only if it has n's inode number.
//
// The proof is the same inode with the same ctime, on the same volume, which must be
// one that provesChange. Elsewhere nothing is assumed, unless the user trusts mtimes.
func (s *Scan) unchanged(n *node, e *index.Entry, from provenance) bool {
	if s.opts.Rehash || !from.checked || e.IsDir() || uint32(n.mode) != e.Mode || n.uid != e.UID || n.gid != e.GID ||
		n.size != e.Size || n.mtime() != e.Mtime || s.opts.Damaged.HasAny(e.Content) {
		return false
	}
	if n.inode == 0 {
		// An entry has no hint if its file could still have changed within its mtime's tick.
		return s.opts.TrustMtime && (e.Hint != index.Hint{} || s.isConfirmed(n, e))
	}
	if from.volume != n.volume().id {
		return false
	}
	if n.hint() != e.Hint {
		return s.isConfirmed(n, e)
	}
	if !s.confirmed.steady.Load() {
		s.confirmed.steady.Store(true)
	}
	return true
}

// isConfirmed reports whether an earlier scan read the file, with the inode and
// ctime that it has now, and found it to be as e recorded it.
func (s *Scan) isConfirmed(n *node, e *index.Entry) bool {
	if len(s.confirmed.old) == 0 {
		return false
	}
	mark, ok := confirmation(s.x, n, &e.State)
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

// confirmation returns a number that stands for the fact that n's inode held this
// file's content at its present ctime. It uses the chunks' hashes and not their
// numbers, so it stays true if the store is replaced.
func confirmation(x *index.Index, n *node, state *index.State) (uint64, bool) {
	var b []byte
	for _, v := range []uint64{state.ID, n.inode, uint64(n.ctimeSec), uint64(n.ctimeNsec), state.Device} {
		b = binary.LittleEndian.AppendUint64(b, v)
	}
	sum := xxh3.HashStringSeed(string(state.Xattrs), xxh3.HashStringSeed(state.Target, xxh3.Hash(b)))
	for run := range state.Content.Runs() {
		sum += uint64(run.Hole)
		for id := run.First; id < run.First+run.Count; id++ {
			c, found, _ := x.Chunk(id)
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
		f := n.from
		if n.status != known || n.unsure || f == nil || n.inode == 0 && f.Hint != (index.Hint{}) {
			continue
		}
		if n.hint() != f.Hint && n.state() == f.State {
			if mark, ok := confirmation(s.x, n, &f.State); ok {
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

// changeWillShow is called before a file is read. It reports whether every later
// change will give the file another time than it has in st.
func (s *Scan) changeWillShow(v *volume, st *unix.Statx_t) bool {
	if v.holds(st) {
		return outlastTick(st.Ctime)
	}
	if s.opts.TrustMtime && !outlastTick(st.Mtime) {
		// One wait serves all the files that were written just before the scan.
		time.Sleep(time.Until(s.began.Add(longestTick)))
	}
	return outlastTick(st.Mtime)
}

// longestTick is more than the two seconds to which FAT rounds its times.
const longestTick = 3 * time.Second

// outlastTick waits until a write would give the file another ctime, and reports
// whether it could. File times come from a clock that ticks every few
// milliseconds, and some filesystems round them to as much as two seconds.
func outlastTick(ctime unix.StatxTimestamp) bool {
	changed := time.Unix(ctime.Sec, int64(ctime.Nsec))
	age := time.Since(changed)
	if age.Abs() > longestTick {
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
