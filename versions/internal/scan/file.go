package scan

import (
	"errors"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/chunker"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

const (
	blockSize = 1<<20 + chunker.Max
	attempts  = 3
	leaseWait = 50 * time.Second // by default the kernel breaks a lease after 45
)

var errGrown = errors.New("the file is no longer small")

// reading is one attempt to read a file. All but File and content is complete
// only when its last part has been added to a batch.
type reading struct {
	intake.File
	node    *node
	content index.ContentBuilder

	stat                        unix.Statx_t
	length                      int64
	xattrs                      index.Xattrs
	err, xattrErr               error
	changed, superseded, unsure bool
}

// part is a hole, a chunk, or the end of a reading.
type part struct {
	reading      *reading
	offset, hole int64
	data         []byte
	hash         index.Hash
	last         bool
}

// batch is parts, and the memory that holds their data.
type batch struct {
	parts  []part
	blocks []*[blockSize]byte
	free   []byte
}

var blocks = sync.Pool{New: func() any { return new([blockSize]byte) }}

func (b *batch) grow() {
	block := blocks.Get().(*[blockSize]byte)
	b.blocks, b.free = append(b.blocks, block), block[:]
}

func (b *batch) release() {
	for _, block := range b.blocks {
		blocks.Put(block)
	}
}

func (b *batch) hash(keys *seal.Keys) {
	for i := range b.parts {
		if p := &b.parts[i]; len(p.data) > 0 {
			p.hash = keys.Hash(p.data)
		}
	}
}

// readFile adds a file to a batch, again if it changes meanwhile. For a large
// file, flush sends the batch off and empties it. A file's own failure goes into
// its reading; an error returned ends the backup.
func (r *reader) readFile(c *cursor, n *node, b *batch, flush func() error) error {
	earlier := r.earlier(n)
	for attempt := 1; ; attempt++ {
		v, start := &reading{node: n, File: intake.File{Earlier: earlier}}, len(b.parts)
		if file, err := r.open(c, n); err != nil {
			v.err = err
		} else {
			err := r.readOpen(file, v, b, flush)
			if file.close(); err != nil {
				return err
			}
		}
		v.superseded = v.changed && v.err == nil && attempt < attempts
		again := v.superseded
		if again && flush == nil {
			b.parts = b.parts[:start]
		}
		if b.parts = append(b.parts, part{reading: v, last: true}); !again {
			return r.ctx.Err()
		}
	}
}

// open waits for a file server to give up its lease, which the first try asks it to do.
func (r *reader) open(c *cursor, n *node) (handle, error) {
	const pause = 10 * time.Millisecond
	for waited := time.Duration(0); ; waited += pause {
		file, err := c.open(n)
		if !errors.Is(err, unix.EWOULDBLOCK) || waited >= leaseWait || r.ctx.Err() != nil {
			return file, err
		}
		time.Sleep(pause)
	}
}

func (r *reader) readOpen(file handle, v *reading, b *batch, flush func() error) error {
	st := &v.stat
	if v.err = file.stat("", st); v.err != nil {
		return nil
	}
	v.Size = int64(st.Size)
	if st.Mode&unix.S_IFMT != unix.S_IFREG {
		v.err = errors.New("it changed its type during the backup")
	} else if flush == nil && v.Size > 2*smallFile {
		v.err = errGrown
	}
	if v.err != nil {
		return nil
	}
	v.unsure = !r.changeWillShow(v.node.volume(), st)
	// Blocks that are reserved can hide a hole from the count, but hardly in a small file.
	mayHaveHoles := v.Size > smallFile || int64(st.Blocks)*512 < v.Size
	for v.length < v.Size {
		start, end := v.length, v.Size
		if mayHaveHoles {
			start, end = file.nextData(v.length, v.Size)
		}
		if start > v.length {
			b.parts, v.length = append(b.parts, part{reading: v, hole: start - v.length}), start
		}
		if err := r.readRange(file, v, end, b, flush); err != nil {
			return err
		}
		if v.length < end {
			break
		}
	}
	v.xattrs, v.xattrErr = file.xattrs()
	var after unix.Statx_t
	if err := file.stat("", &after); v.err == nil {
		v.err, v.changed = err, changedBetween(st, &after)
	}
	return nil
}

func changedBetween(before, after *unix.Statx_t) bool {
	return after.Size != before.Size || after.Mtime != before.Mtime || after.Ctime != before.Ctime
}

// readRange cuts the data from v.length to end into chunks. It stops early if the file does.
func (r *reader) readRange(file handle, v *reading, end int64, b *batch, flush func() error) error {
	var rest []byte // read, but not yet cut
	for v.length < end {
		if int64(len(b.free)) < min(end-v.length, 2*chunker.Max) {
			var next batch
			next.grow()
			rest = next.free[:copy(next.free, rest)]
			if flush != nil && len(b.blocks) > 0 {
				if err := flush(); err != nil {
					return err
				}
			}
			b.blocks, b.free = append(b.blocks, next.blocks...), next.free
		}
		window := b.free[:min(int64(len(b.free)), end-v.length)]
		n, err := file.readAt(window[len(rest):], v.length+int64(len(rest)))
		if v.err = err; err != nil {
			return nil
		}
		if len(rest)+n < len(window) {
			window = window[:len(rest)+n]
			end = v.length + int64(len(window))
		}
		final := v.length+int64(len(window)) == end
		for rest = window; len(rest) >= chunker.Max || final && len(rest) > 0; {
			size := r.keys.Gear.Cut(rest)
			b.parts = append(b.parts, part{reading: v, offset: v.length, data: rest[:size]})
			rest, b.free, v.length = rest[size:], b.free[size:], v.length+int64(size)
		}
	}
	return nil
}
