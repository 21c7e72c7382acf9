// Package read is the one read path: from a chunk's number to its checked bytes,
// and from a range of a file to its chunks.
package read

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Reader reads chunks through a bounded cache. It is safe for concurrent use.
type Reader struct {
	// OnMend, if set before the first read, is told of each pack that needs its parity.
	OnMend func(index.Pack)
	mended sync.Map // the names of those packs

	repo  *repo.Repo
	cache *cache
	slow  *storage.ReadAhead // in front of a store that is not local

	background context.Context
	stop       context.CancelFunc
	ahead      chan struct{} // one token for each chunk that is being read ahead
	streams    activeStreams
	closing    sync.Mutex
}

const maxAhead = 32

// New returns a reader whose cache holds this many bytes.
func New(r *repo.Repo, cacheSize int64) *Reader {
	reader := &Reader{repo: r, cache: newCache(cacheSize), ahead: make(chan struct{}, maxAhead)}
	if !r.Local() {
		reader.slow = storage.NewReadAhead(r.Backend, 32<<20)
	}
	reader.background, reader.stop = context.WithCancel(context.Background())
	return reader
}

// Close stops reading ahead.
func (r *Reader) Close() {
	r.closing.Lock()
	defer r.closing.Unlock()
	if r.background.Err() == nil {
		r.stop()
		for range maxAhead {
			r.ahead <- struct{}{}
		}
		if r.slow != nil {
			r.slow.Close()
		}
	}
}

// Data is bytes that belong to the cache. They must not be changed, nor used after Release.
type Data struct {
	Bytes []byte
	from  *buffer
}

// Release lets the memory be reused.
func (d Data) Release() { d.from.release() }

// Lookup returns the record of a chunk that must exist.
func Lookup(x *index.Index, id uint64) (index.Chunk, error) {
	c, found, err := x.Chunk(id)
	if err == nil && !found {
		err = fault.Damaged(fmt.Sprintf("chunk %d is not in the index", id))
	}
	return c, fault.Classify(err)
}

// ChunkByID is Lookup and Chunk.
func (r *Reader) ChunkByID(ctx context.Context, x *index.Index, id uint64) (Data, error) {
	c, err := Lookup(x, id)
	if err != nil {
		return Data{}, err
	}
	return r.Chunk(ctx, x, &c)
}

// Chunk returns a chunk's bytes. A full chunk has passed its frame's checksums,
// and a rebuilt one has been compared with its hash.
func (r *Reader) Chunk(ctx context.Context, x *index.Index, c *index.Chunk) (Data, error) {
	if !c.IsDelta() {
		return r.Item(ctx, x, &c.Form)
	}
	dropWhenPassed(ctx, key(c.Hash))
	b, err := r.cache.get(ctx, &r.cache.own, key(c.Hash), func() (*buffer, error) {
		b := newBuffer(int(c.Size))
		if err := r.Rebuild(ctx, x, c, b.data); err != nil {
			b.release()
			return nil, err
		}
		return b, nil
	})
	if err != nil {
		return Data{}, err
	}
	if len(b.data) != int(c.Size) {
		b.release()
		return Data{}, fault.Damaged(fmt.Sprintf("chunk %d has the wrong size", c.ID))
	}
	return Data{Bytes: b.data, from: b}, nil
}

// Item returns what is stored at a place: a full chunk, or an encoded delta.
func (r *Reader) Item(ctx context.Context, x *index.Index, form *index.Form) (Data, error) {
	p, found, err := x.Pack(form.Pack)
	if err != nil {
		return Data{}, fault.Classify(err)
	}
	if !found {
		return Data{}, fault.Damaged(fmt.Sprintf("pack %d is not in the index", form.Pack))
	}
	return r.ItemIn(ctx, p, form)
}

// ItemIn is Item for a pack that need not be in the index.
func (r *Reader) ItemIn(ctx context.Context, p index.Pack, form *index.Form) (Data, error) {
	if form.FrameLen > pack.MaxFrame {
		return Data{}, fault.Damaged("a frame has an impossible size")
	}
	var k key
	copy(k[:], p.Salt[:])
	binary.LittleEndian.PutUint64(k[16:], uint64(form.Frame)<<32|uint64(form.FrameLen))
	if form.Offset+form.Len == form.FrameSize { // a sequential reader is done with a frame after its last item
		dropWhenPassed(ctx, k)
	}
	list := &r.cache.shared
	if form.Len == form.FrameSize {
		list = &r.cache.own
	}
	b, err := r.cache.get(ctx, list, k, func() (*buffer, error) { return r.loadFrame(ctx, p, form) })
	if err != nil {
		return Data{}, err
	}
	item, err := pack.Item(b.data, form)
	if err != nil {
		b.release()
		return Data{}, err
	}
	return Data{Bytes: item, from: b}, nil
}

// loadFrame reads and decodes a frame. Parity is touched only after that has failed.
func (r *Reader) loadFrame(ctx context.Context, p index.Pack, form *index.Form) (*buffer, error) {
	stored := newBuffer(int(form.FrameLen))
	defer stored.release()
	b, err := r.loadStored(ctx, p, form, stored)
	if !fault.Is(err) || errors.Is(err, fs.ErrNotExist) {
		return b, err
	}
	if failed := r.ReadMended(ctx, p, stored.data, int64(form.Frame)); fault.Is(failed) {
		return nil, err
	} else if failed != nil {
		return nil, failed
	}
	if b, failed := decode(pack.Sealer(r.repo.Keys, p.Salt), stored, form.Frame); failed == nil {
		return b, nil
	}
	return nil, err
}

// ReadMended fills b from a pack as its parity gives it, for a caller that has met damage there.
func (r *Reader) ReadMended(ctx context.Context, p index.Pack, b []byte, off int64) error {
	whole, err := r.repo.Parity.MendShared(ctx, p.Name)
	if err != nil {
		return err
	}
	if off+int64(len(b)) > int64(len(whole.Data)) {
		return fault.Damaged("a frame lies outside its pack")
	}
	if copy(b, whole.Data[off:]); whole.Mended && r.OnMend != nil {
		if _, told := r.mended.LoadOrStore(p.Name, true); !told {
			r.OnMend(p)
		}
	}
	return nil
}

func (r *Reader) loadStored(ctx context.Context, p index.Pack, form *index.Form, stored *buffer) (*buffer, error) {
	path := pack.Path(p.Name)
	if err := r.fetch(ctx, path, p.Size, stored.data, int64(form.Frame)); err != nil {
		return nil, fault.Classify(err)
	}
	b, err := decode(pack.Sealer(r.repo.Keys, p.Salt), stored, form.Frame)
	if err != nil {
		if r.slow != nil {
			r.slow.Forget(path)
		}
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return b, nil
}

func (r *Reader) fetch(ctx context.Context, path string, size int64, p []byte, off int64) error {
	if r.slow != nil && off+int64(len(p)) <= size {
		// A pack that is cut short fails a wide read, yet may still hold this frame.
		if err := r.slow.ReadAt(ctx, path, size, p, off); !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
	}
	return r.repo.Backend.ReadAt(ctx, path, p, off)
}

// decode checks a stored frame and returns its data. That is a part of stored itself,
// which then has one more user, if it was not compressed.
func decode(sealer seal.File, stored *buffer, offset uint32) (*buffer, error) {
	payload, err := sealer.Open(stored.data, uint64(offset))
	if err != nil {
		return nil, err
	}
	if data, ok := seal.Verbatim(payload); ok {
		stored.data = data
		stored.refs.Add(1)
		return stored, nil
	}
	size, err := seal.Size(payload, pack.MaxFrame)
	if err != nil {
		return nil, err
	}
	b := newBuffer(size)
	if err := seal.DecompressInto(b.data, payload); err != nil {
		b.release()
		return nil, err
	}
	return b, nil
}
