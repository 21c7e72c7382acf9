package pack

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

const (
	// TargetSize is the size at which a pack is closed.
	TargetSize = 8 << 20
	// Small chunks share a frame, which compresses them far better. An old version
	// needs one delta from each step of its chain, so deltas get small frames.
	sharedFrame = 512 << 10
	deltaFrame  = 16 << 10

	// A run that puts more than this into shared frames is most likely a first backup.
	// Its files will stay for long, and opening them takes most of its time, so it
	// compresses harder.
	bulk = 6 << 20

	maxFrameItems = 4096
	maxPackItems  = 16384
)

// Written is a pack that is safely in the store, and the chunks in it.
type Written struct {
	Pack   index.Pack
	chunks []byte // encoded, which takes a third of the memory
}

// NewWritten describes a pack and up to index.MaxRecords chunks in it.
func NewWritten(p index.Pack, chunks []index.Chunk) Written {
	return Written{Pack: p, chunks: slices.Clone((&index.Change{Chunks: chunks}).Encode(nil))}
}

// Chunks returns the chunks in the pack, with their forms.
func (w *Written) Chunks() ([]index.Chunk, error) {
	c, err := index.DecodeChange(w.chunks)
	if err != nil {
		return nil, err
	}
	return c.Chunks, nil
}

// Writer compresses items on every core and stores them in packs, in the order
// given. One goroutine feeds it. Close must be called.
type Writer struct {
	// Announce, if set, is told of each pack just before it is stored. Any goroutine may call it.
	Announce func(*Written)
	// Put stores a pack, on any goroutine, and keeps no hold on data. It can be
	// replaced by one that adds parity.
	Put func(ctx context.Context, name [16]byte, data []byte) error

	ctx   context.Context
	keys  *seal.Keys
	newID func() uint64

	frames  [2]*frame // being filled: with full chunks, and with deltas
	shared  int       // bytes put into shared frames
	packs   [2]building
	encode  *ordered.Queue
	uploads sync.WaitGroup
	room    chan struct{} // holds a token for each pack in memory, and so bounds their number

	mu      sync.Mutex
	written []Written
	err     error // of an upload
}

type frame struct {
	data, payload []byte
	items         []index.Chunk
}

var framePool = sync.Pool{New: func() any {
	// Growing a buffer touches fresh pages again and again, which costs more than the copying.
	const most = sharedFrame + index.MaxChunk
	return &frame{data: make([]byte, 0, most), payload: make([]byte, 0, most)}
}}

type building struct {
	Pack        index.Pack
	Chunks      []index.Chunk
	sealer      seal.File
	memory      *packMemory
	data, table []byte
}

// packMemory has room for the frame that takes a pack past its size. A page of it
// that is never written costs nothing.
type packMemory [TargetSize + 1<<20]byte

var packPool = sync.Pool{New: func() any { return new(packMemory) }}

// NewWriter returns a writer that numbers its packs with newID.
func NewWriter(ctx context.Context, backend storage.Backend, keys *seal.Keys, newID func() uint64) *Writer {
	return &Writer{
		Put: func(ctx context.Context, name [16]byte, data []byte) error { return backend.Put(ctx, Path(name), data) },
		ctx: ctx, keys: keys, newID: newID,
		encode: ordered.New(ctx), room: make(chan struct{}, 3),
	}
}

func kindOf(c *index.Chunk) int {
	if c.IsDelta() {
		return 1
	}
	return 0
}

// Add stores a chunk's bytes, or its delta if c has Bases, and fills in the rest
// of its form. It keeps no hold on data. A piece of a large file should be alone
// in its frame, so that reading or replacing it touches no other.
func (w *Writer) Add(c index.Chunk, data []byte, alone bool) error {
	kind := kindOf(&c)
	f := w.frames[kind]
	if f == nil || alone {
		f = framePool.Get().(*frame)
		f.data, f.items = f.data[:0], f.items[:0]
	}
	c.Offset, c.Len = uint32(len(f.data)), uint32(len(data))
	f.data, f.items = append(f.data, data...), append(f.items, c)
	if alone {
		return w.submit(f)
	}
	if w.frames[kind] = f; len(f.data) < [...]int{sharedFrame, deltaFrame}[kind] && len(f.items) < maxFrameItems {
		return nil
	}
	w.frames[kind] = nil
	return w.submit(f)
}

func (w *Writer) submit(f *frame) error {
	effort := seal.Normal
	if len(f.items) > 1 {
		w.shared += len(f.data)
	}
	if f.items[0].IsDelta() || len(f.items) > 1 && w.shared > bulk {
		effort = seal.Thorough
	}
	return w.encode.Go(func() error {
		f.payload = seal.Compress(f.payload[:0], f.data, effort)
		return nil
	}, func() error {
		defer framePool.Put(f)
		return w.append(f.payload, len(f.data), f.items)
	})
}

// AddFrame stores a frame of another pack without compressing it again. The
// items keep their offsets in it. It keeps no hold on either.
func (w *Writer) AddFrame(payload []byte, items []index.Chunk) error {
	size, err := seal.Size(payload, MaxFrame)
	if err != nil {
		return err
	}
	f := framePool.Get().(*frame)
	f.payload, f.items = append(f.payload[:0], payload...), append(f.items[:0], items...)
	return w.encode.Go(nil, func() error {
		defer framePool.Put(f)
		return w.append(f.payload, size, f.items)
	})
}

func (w *Writer) append(payload []byte, size int, items []index.Chunk) error {
	p := &w.packs[kindOf(&items[0])]
	if p.data == nil {
		p.Pack = index.Pack{ID: w.newID(), Salt: [16]byte(seal.Random(16))}
		p.sealer = Sealer(w.keys, p.Pack.Salt)
		w.room <- struct{}{}
		p.memory = packPool.Get().(*packMemory)
		p.data = append(p.memory[:0], header(p.Pack.Salt)...)
	}
	f := Frame{Offset: uint32(len(p.data)), Items: items}
	p.data = p.sealer.Seal(p.data, payload, uint64(f.Offset))
	f.Len = uint32(len(p.data)) - f.Offset
	p.table = appendTable(p.table, &f)
	p.Pack.Data += int64(f.Len)
	for _, c := range items {
		c.Pack, c.Frame, c.FrameLen, c.FrameSize = p.Pack.ID, f.Offset, f.Len, uint32(size)
		p.Chunks = append(p.Chunks, c)
	}
	if len(p.data) < TargetSize && len(p.Chunks) < maxPackItems {
		return nil
	}
	return w.store(p)
}

// store finishes a pack and stores it in the background. It reports the failure of an earlier one.
func (w *Writer) store(open *building) error {
	p := *open
	*open = building{}
	w.mu.Lock()
	defer w.mu.Unlock()
	if p.data == nil || w.err != nil {
		return w.err
	}
	w.uploads.Go(func() {
		start := len(p.data)
		p.data = p.sealer.Seal(p.data, seal.Compress(nil, p.table, seal.Normal), uint64(start))
		p.data = binary.LittleEndian.AppendUint32(p.data, uint32(len(p.data)-start))
		p.Pack.Name, p.Pack.Size = NameOf(p.data), int64(len(p.data))
		written := NewWritten(p.Pack, p.Chunks)
		if w.Announce != nil {
			w.Announce(&written)
		}
		err := w.Put(w.ctx, p.Pack.Name, p.data)
		w.mu.Lock()
		w.written, w.err = append(w.written, written), cmp.Or(w.err, err)
		w.mu.Unlock()
		packPool.Put(p.memory)
		<-w.room
	})
	return nil
}

// Close stores what is left and returns the packs, by number. After a failure,
// those that were stored stay, for the next run to adopt.
func (w *Writer) Close() ([]Written, error) {
	for kind, f := range w.frames {
		if w.frames[kind] = nil; f != nil {
			_ = w.submit(f) // Wait reports it
		}
	}
	err := w.encode.Wait()
	for kind := range w.packs {
		if err == nil {
			err = w.store(&w.packs[kind])
		}
	}
	w.uploads.Wait()
	if err = cmp.Or(w.err, err); err != nil {
		return nil, err
	}
	slices.SortFunc(w.written, func(a, b Written) int { return cmp.Compare(a.Pack.ID, b.Pack.ID) })
	return w.written, nil
}
