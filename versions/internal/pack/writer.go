package pack

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/chunker"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

const (
	// TargetSize is the size at which a pack is closed.
	TargetSize = 8 << 20

	// Chunks share a frame, which compresses them far better, but all of it is decoded to
	// read one. A frame is closed when it has reached the size that suits its last item.
	smallFilesFrame = 512 << 10
	largeFileFrame  = 1536 << 10
	rewrittenFrame  = 384 << 10 // its chunks are bases for deltas, and so are read at random
	deltaFrame      = 16 << 10  // an old version needs one delta from each step of its chain

	// A run that stores more than bulk in frames of files that average under tinyFile is most
	// likely a first backup. Opening them takes most of its time, so it compresses harder.
	bulk     = 6 << 20
	tinyFile = 8 << 10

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

	frames  [frameKinds]*frame // being filled
	tiny    int                // bytes in frames of tiny files
	packs   [2]building        // for full chunks, and for deltas
	encode  *ordered.Queue
	uploads sync.WaitGroup
	room    chan struct{} // holds a token for each pack in memory, and so bounds their number

	mu      sync.Mutex
	written []Written
	spare   []*packMemory // A collection would empty packPool, and fresh pages cost more than filling them.
	err     error         // of an upload
}

// A frameKind says which items may share a frame.
type frameKind int

const (
	ofLasting frameKind = iota
	ofOneChunk
	ofRewritten
	ofDeltas
	frameKinds
)

type frame struct {
	data, payload []byte
	items         []index.Chunk
}

var framePool = sync.Pool{New: func() any {
	// Growing a buffer touches fresh pages again and again, which costs more than the copying.
	const most = largeFileFrame + index.MaxChunk
	return &frame{data: make([]byte, 0, most), payload: make([]byte, 0, most/3)}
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

func packFor(c *index.Chunk) int {
	if c.IsDelta() {
		return 1
	}
	return 0
}

// Outlook says how long a chunk is likely to be needed, and so what should share its frame.
type Outlook int

const (
	// Lasting is for the chunks of new files, and for those that have lasted so far.
	Lasting Outlook = iota
	// Edited is for a large file that changes here and there. Each chunk gets a frame of its
	// own, so that those which survive the next edits can be moved without compressing them again.
	Edited
	// Rewritten is for a large file that changes throughout. Its chunks will soon be replaced
	// together, so they get less effort, and share frames only with each other.
	Rewritten
)

// Add stores a lasting chunk's bytes, or its delta if c has Bases, and fills in the rest
// of its form. It keeps no hold on data.
func (w *Writer) Add(c index.Chunk, data []byte) error { return w.AddWith(Lasting, c, data) }

// AddWith is Add for any outlook.
func (w *Writer) AddWith(outlook Outlook, c index.Chunk, data []byte) error {
	switch {
	case c.IsDelta():
		return w.add(ofDeltas, deltaFrame, c, data)
	case len(data) < chunker.Min:
		return w.add(ofLasting, smallFilesFrame, c, data)
	case seal.Incompressible(data): // sharing a frame would gain it nothing
		f := framePool.Get().(*frame)
		c.Offset, c.Len = 0, uint32(len(data))
		f.payload, f.items = seal.Compress(f.payload[:0], data, seal.None), append(f.items[:0], c)
		return w.enqueue(f, len(data), nil)
	case outlook == Edited:
		return w.add(ofOneChunk, 0, c, data)
	case outlook == Rewritten:
		return w.add(ofRewritten, rewrittenFrame, c, data)
	}
	return w.add(ofLasting, largeFileFrame, c, data)
}

func (w *Writer) add(kind frameKind, limit int, c index.Chunk, data []byte) error {
	f := w.frames[kind]
	if f == nil {
		f = framePool.Get().(*frame)
		w.frames[kind], f.data, f.items = f, f.data[:0], f.items[:0]
	}
	c.Offset, c.Len = uint32(len(f.data)), uint32(len(data))
	if f.data, f.items = append(f.data, data...), append(f.items, c); len(f.data) < limit && len(f.items) < maxFrameItems {
		return nil
	}
	return w.submit(kind)
}

// submit closes the open frame of a kind, if there is one.
func (w *Writer) submit(kind frameKind) error {
	f := w.frames[kind]
	if w.frames[kind] = nil; f == nil {
		return nil
	}
	effort := [...]seal.Effort{ofLasting: seal.Normal, ofOneChunk: seal.Normal, ofRewritten: seal.Quick, ofDeltas: seal.Thorough}[kind]
	if kind == ofLasting && len(f.data) < len(f.items)*tinyFile {
		if w.tiny += len(f.data); w.tiny > bulk {
			effort = seal.Thorough
		}
	}
	return w.enqueue(f, len(f.data), func() error {
		f.payload = seal.Compress(f.payload[:0], f.data, effort)
		return nil
	})
}

// enqueue appends a frame of size decoded bytes to a pack in its turn, once compress, if any, has made its payload.
func (w *Writer) enqueue(f *frame, size int, compress func() error) error {
	return w.encode.Go(compress, func() error {
		defer framePool.Put(f)
		return w.append(f.payload, size, f.items)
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
	return w.enqueue(f, size, nil)
}

func (w *Writer) append(payload []byte, size int, items []index.Chunk) error {
	p := &w.packs[packFor(&items[0])]
	if p.data == nil {
		p.Pack = index.Pack{ID: w.newID(), Salt: [16]byte(seal.Random(16))}
		p.sealer = Sealer(w.keys, p.Pack.Salt)
		p.memory = w.takeMemory()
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

// takeMemory waits until there is room for one more pack.
func (w *Writer) takeMemory() *packMemory {
	w.room <- struct{}{}
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.spare) == 0 {
		return packPool.Get().(*packMemory)
	}
	m := w.spare[0]
	w.spare = slices.Delete(w.spare, 0, 1)
	return m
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
		w.spare = append(w.spare, p.memory)
		w.mu.Unlock()
		<-w.room
	})
	return nil
}

// Close stores what is left and returns the packs, by number. After a failure,
// those that were stored stay, for the next run to adopt.
func (w *Writer) Close() ([]Written, error) {
	for kind := range frameKinds {
		_ = w.submit(kind) // Wait reports it
	}
	err := w.encode.Wait()
	for kind := range w.packs {
		if err == nil {
			err = w.store(&w.packs[kind])
		}
	}
	w.uploads.Wait()
	for _, m := range w.spare {
		packPool.Put(m)
	}
	w.spare = nil
	if err = cmp.Or(w.err, err); err != nil {
		return nil, err
	}
	slices.SortFunc(w.written, func(a, b Written) int { return cmp.Compare(a.Pack.ID, b.Pack.ID) })
	return w.written, nil
}
