package fusefs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/versions"
)

// Read fills the whole request or fails: the kernel takes a short answer for the
// end of the file, and would cut it there.
func (f *filesystem) Read(interrupt <-chan struct{}, in *fuse.ReadIn, _ []byte) (fuse.ReadResult, fuse.Status) {
	// Work that is abandoned outlives the request, so it must not use the request's memory.
	n, offset, reply := node(in.NodeId), int64(in.Offset), newReply(int(in.Size))
	f.used(n, interrupt)
	err := f.stalls.run(f.ctx, interrupt, func(ctx context.Context) error { return f.read(ctx, n, offset, reply) })
	if err != nil {
		return nil, f.status(n, err)
	}
	return reply, fuse.OK
}

func (f *filesystem) read(ctx context.Context, n node, offset int64, into *reply) (err error) {
	defer func() {
		if cause := recover(); cause != nil { // go-fuse catches only those of its own goroutines.
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	file, size, err := f.open(n)
	if err != nil {
		return err
	}
	if offset == 0 && size <= smallFile && n.inPoint() {
		f.pusher.missed(n)
	} else if o := f.files.get(n); o != nil {
		f.pusher.asked(n, o, offset, offset+int64(len(into.data)))
	}
	count, err := file.ReadAt(ctx, into.data, offset)
	// A dropped link can give io.EOF too, so the size decides where the file ends.
	if err != nil && (!errors.Is(err, io.EOF) || offset+int64(count) < size) {
		return err
	}
	into.data = into.data[:count]
	return nil
}

// reply is the answer to a read, in memory that is used again once it has been sent.
type reply struct{ data []byte }

// replies has a pool for each power of two.
var replies [bits.UintSize]sync.Pool

func newReply(size int) *reply {
	class := bits.Len(uint(max(size, 1) - 1))
	r, _ := replies[class].Get().(*reply)
	if r == nil {
		r = &reply{make([]byte, 1<<class)}
	}
	r.data = r.data[:size]
	return r
}

// Slices lets go-fuse send the data without a copy. It then calls Done after sending.
func (r *reply) Slices() ([][]byte, fuse.Status) { return [][]byte{r.data}, fuse.OK }

// Bytes must copy, because on this path go-fuse calls Done before it sends.
func (r *reply) Bytes(buf []byte) ([]byte, fuse.Status) { return append(buf[:0], r.data...), fuse.OK }

func (r *reply) Size() int { return len(r.data) }
func (r *reply) Done()     { replies[bits.Len(uint(cap(r.data)-1))].Put(r) }

func (f *filesystem) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	n := node(in.NodeId)
	file, size, err := f.open(n)
	if err != nil {
		return f.status(n, err)
	}
	if in.Offset >= uint64(size) {
		return fuse.Status(unix.ENXIO)
	}
	switch in.Whence {
	case unix.SEEK_HOLE:
		out.Offset = uint64(file.NextHole(int64(in.Offset)))
	case unix.SEEK_DATA:
		if out.Offset = uint64(file.NextData(int64(in.Offset))); out.Offset == uint64(size) {
			return fuse.Status(unix.ENXIO)
		}
	default:
		return fuse.EINVAL
	}
	return fuse.OK
}

// open returns a regular file and its size.
func (f *filesystem) open(n node) (*versions.File, int64, error) {
	o := f.files.get(n)
	if o == nil {
		e, err := f.entry(n)
		if err != nil {
			return nil, 0, err
		}
		if e.Size <= smallFile {
			file, err := f.store.OpenFile(f.ctx, &e)
			return file, e.Size, err
		}
		o = f.files.add(n, f.prepare(e))
	}
	file, err := o.open()
	if err != nil {
		f.files.remove(n)
	}
	return file, o.size, err
}

func (f *filesystem) prepare(e versions.Entry) *openFile {
	return &openFile{
		size: e.Size, data: e.DataSize(),
		open: sync.OnceValues(func() (*versions.File, error) { return f.store.OpenFile(f.ctx, &e) }),
	}
}

type openFile struct {
	size, data int64 // with and without holes
	open       func() (*versions.File, error)
	progress
}

// openFiles keeps the large files that were read last, since the kernel does not
// say which are open. Each holds its list of chunks and what it has read ahead.
type openFiles struct {
	mu    sync.Mutex
	files *simplelru.LRU[node, *openFile]
	data  int64
}

const (
	maxOpenFiles = 256
	// Past this much data, whose lists take 12 MiB, only minOpenFiles are kept.
	maxOpenData  = 64 << 30
	minOpenFiles = 4
)

func newOpenFiles() *openFiles {
	c := new(openFiles)
	c.files, _ = simplelru.NewLRU(maxOpenFiles, func(_ node, o *openFile) { c.data -= o.data }) // It fails for size 0 only.
	return c
}

func (c *openFiles) get(n node) *openFile {
	c.mu.Lock()
	defer c.mu.Unlock()
	o, _ := c.files.Get(n)
	return o
}

// add returns o, or the file that another request has added meanwhile.
func (c *openFiles) add(n node, o *openFile) *openFile {
	c.mu.Lock()
	defer c.mu.Unlock()
	if first, found := c.files.Get(n); found {
		return first
	}
	c.files.Add(n, o)
	for c.data += o.data; c.data > maxOpenData && c.files.Len() > minOpenFiles; {
		c.files.RemoveOldest()
	}
	return o
}

func (c *openFiles) remove(n node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.files.Remove(n)
}

func (c *openFiles) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.files.Purge()
}
