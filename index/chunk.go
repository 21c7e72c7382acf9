package index

import (
	"bytes"
	"math"
	"slices"
)

// Hash is the 256-bit identity of a chunk or of a log entry.
type Hash [32]byte

// Chunk is a piece of a file. ID, Hash and Size are fixed; the rest can change.
type Chunk struct {
	ID   uint64
	Hash Hash
	Size uint32
	Form
	Height  uint8 // no chain of deltas that hangs on this chunk is longer
	Damaged bool  // the stored form is known to be unreadable
}

// Form says where a chunk's bytes, or the delta that gives them, are stored.
type Form struct {
	Pack            uint64
	Frame, FrameLen uint32   // the frame's offset and length in the pack
	FrameSize       uint32   // its size when decoded
	Offset, Len     uint32   // the item's offset and length in the decoded frame
	Bases           []uint64 // the delta copies from these, joined in this order; none for a full chunk
}

// IsDelta reports whether the chunk is stored as a reverse delta.
func (f *Form) IsDelta() bool { return len(f.Bases) > 0 }

const (
	hasHash = 1 << iota
	hasFrame
	hasOffset
	hasBases
	hasHeight
	isDamaged
)

// appendChunk writes c, leaving out what follows from the record before it. A
// chunk of Size 0 is written without its identity.
func appendChunk(b []byte, c, prev *Chunk) []byte {
	newFrame := c.Pack != prev.Pack || c.Frame != prev.Frame || c.FrameLen != prev.FrameLen || c.FrameSize != prev.FrameSize
	follows := prev.Offset + prev.Len
	if newFrame {
		follows = 0
	}
	flags := flag(c.Size != 0, hasHash) | flag(newFrame, hasFrame) | flag(c.Offset != follows, hasOffset) |
		flag(c.IsDelta(), hasBases) | flag(c.Height != 0, hasHeight) | flag(c.Damaged, isDamaged)
	b = appendNear(appendUints(b, flags), c.ID, prev.ID)
	if newFrame {
		b = appendNear(b, c.Pack, prev.Pack)
		b = appendUints(appendNear(b, uint64(c.Frame), uint64(prev.Frame)+uint64(prev.FrameLen)), uint64(c.FrameLen))
	}
	if flags&hasOffset != 0 {
		b = appendUints(b, uint64(c.Offset))
	}
	b = appendUints(b, uint64(c.Len))
	if newFrame {
		b = appendUints(b, uint64(c.FrameSize-c.Offset-c.Len))
	}
	if c.IsDelta() {
		b = appendUints(b, uint64(len(c.Bases)))
		near := c.ID
		for _, base := range c.Bases {
			b, near = appendNear(b, base, near), base
		}
	}
	if c.Height != 0 {
		b = appendUints(b, uint64(c.Height))
	}
	if c.Size != 0 {
		if c.IsDelta() {
			b = appendUints(b, uint64(c.Size))
		}
		b = append(b, c.Hash[:]...)
	}
	return b
}

// chunk turns c from one record into the next, reusing c.Bases.
func (d *decoder[T]) chunk(c *Chunk) {
	flags := d.upTo(isDamaged<<1 - 1)
	c.ID = d.idNear(c.ID)
	c.Offset += c.Len
	if flags&hasFrame != 0 {
		c.Pack = d.idNear(c.Pack)
		frame := int64(c.Frame) + int64(c.FrameLen) + d.signed()
		d.require(frame >= 0 && frame <= math.MaxUint32)
		c.Frame, c.FrameLen, c.Offset = uint32(frame), d.uint32(), 0
	}
	if flags&hasOffset != 0 {
		c.Offset = d.uint32()
	}
	c.Len = uint32(d.upTo(MaxChunk))
	if flags&hasFrame != 0 {
		c.FrameSize = c.Offset + c.Len + d.uint32()
	}
	c.Bases = c.Bases[:0]
	if flags&hasBases != 0 {
		near := c.ID
		for range d.upTo(MaxBases) {
			near = d.idNear(near)
			c.Bases = append(c.Bases, near)
		}
	}
	c.Height, c.Damaged, c.Size, c.Hash = 0, flags&isDamaged != 0, 0, Hash{}
	if flags&hasHeight != 0 {
		c.Height = uint8(d.upTo(math.MaxUint8))
	}
	if flags&hasHash != 0 {
		c.Size = c.Len
		if c.IsDelta() {
			c.Size = uint32(d.upTo(MaxChunk))
		}
		copy(c.Hash[:], d.take(uint64(len(c.Hash))))
		d.require(c.Size > 0)
	}
	d.require(c.Len > 0 && c.Pack != 0 && uint64(c.Offset)+uint64(c.Len) <= uint64(c.FrameSize))
}

func (c *Chunk) clone() Chunk {
	out := *c
	out.Bases = append([]uint64(nil), c.Bases...)
	return out
}

// Chunks with neighbouring numbers share one record, in which each is written
// relative to the one before.
const groupShift = 4

func eachInGroup(value []byte, yield func(*Chunk) bool) error {
	var c Chunk
	d := decoder[[]byte]{rest: value}
	for len(d.rest) > 0 {
		d.chunk(&c)
		if d.bad || c.Size == 0 {
			return corrupt("chunk")
		}
		if !yield(&c) {
			break
		}
	}
	return nil
}

// Chunk returns the chunk with this number. Its Bases must not be changed.
func (x *Index) Chunk(id uint64) (c Chunk, found bool, err error) {
	group, err := x.recentGroups.get(id>>groupShift, x.group)
	for i := range group {
		if group[i].ID == id {
			return group[i], true, nil
		}
	}
	return Chunk{}, false, err
}

func (x *Index) group(number uint64) (group []Chunk, err error) {
	var key [9]byte
	value, err := x.get(chunksBucket, appendKey(key[:0], number))
	if err != nil {
		return nil, err
	}
	chunks := make([]Chunk, 0, 1<<groupShift)
	var bases []uint64
	err = eachInGroup(value, func(c *Chunk) bool {
		kept, start := *c, len(bases)
		if kept.Bases = nil; c.IsDelta() {
			bases = append(bases, c.Bases...)
			kept.Bases = slices.Clip(bases[start:])
		}
		chunks = append(chunks, kept)
		return true
	})
	if err != nil {
		return nil, err
	}
	return chunks, nil
}

// EachChunk calls visit for every chunk in order of number. The chunk and its
// Bases are valid during the call only.
func (x *Index) EachChunk(visit func(*Chunk) error) error {
	return x.scan(chunksBucket, nil, func(_, value []byte) error {
		var stop error
		err := eachInGroup(value, func(c *Chunk) bool { stop = visit(c); return stop == nil })
		if err != nil {
			return err
		}
		return stop
	})
}

// Damaged returns the numbers of the chunks that are marked as damaged.
func (x *Index) Damaged() ([]uint64, error) {
	var ids []uint64
	err := x.scan(damagedBucket, nil, func(key, _ []byte) error {
		d := decoder[[]byte]{rest: key}
		ids = append(ids, d.key())
		return d.end("damage mark")
	})
	return ids, err
}

// groupEditor changes the chunks of one group at a time.
type groupEditor struct {
	tx     *update
	key    []byte
	chunks [1 << groupShift]Chunk // ID 0 marks a free slot
	hashes []hashEdit
}

// slot returns the place of a chunk, valid until the next call.
func (g *groupEditor) slot(id uint64) (*Chunk, error) {
	var room [9]byte
	if key := appendKey(room[:0], id>>groupShift); !bytes.Equal(key, g.key) {
		if err := g.flush(); err != nil {
			return nil, err
		}
		g.key = appendKey(nil, id>>groupShift)
		value, err := g.tx.get(chunksBucket, g.key)
		if err != nil {
			return nil, err
		}
		err = eachInGroup(value, func(c *Chunk) bool { g.chunks[c.ID%(1<<groupShift)] = c.clone(); return true })
		if err != nil {
			return nil, err
		}
	}
	return &g.chunks[id%(1<<groupShift)], nil
}

func (g *groupEditor) flush() error {
	if g.key == nil {
		return nil
	}
	value := make([]byte, 0, 48<<groupShift)
	prev := &Chunk{}
	for i := range g.chunks {
		if c := &g.chunks[i]; c.ID != 0 {
			value, prev = appendChunk(value, c, prev), c
		}
	}
	key := g.key
	*g = groupEditor{tx: g.tx, hashes: g.hashes}
	if len(value) == 0 {
		return g.tx.delete(chunksBucket, key)
	}
	return g.tx.put(chunksBucket, key, value)
}

// finish writes all that the edits have changed.
func (g *groupEditor) finish() error {
	g.tx.saveHashes(g.hashes)
	return g.flush()
}
