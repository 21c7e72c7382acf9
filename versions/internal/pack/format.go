// Package pack writes and parses packs: the immutable files that hold chunks and
// deltas, in compressed frames, with a table of their own contents at the end.
package pack

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/hex"

	"lukechampine.com/blake3"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

const (
	// Dir is the folder of the packs.
	Dir = "packs"
	// MaxFrame bounds a frame, stored or decoded.
	MaxFrame = 2 << 20
	// MaxSize bounds a pack.
	MaxSize = 32 << 20

	magic      = "yfspack1"
	headerSize = len(magic) + 16
	maxTable   = 8 << 20
)

// Path returns a pack's name in the store.
func Path(name [16]byte) string { return Dir + "/" + hex.EncodeToString(name[:]) }

// ParseName reads the name of a file in Dir. It rejects what yesterfs did not make.
func ParseName(file string) (name [16]byte, ok bool) {
	b, err := hex.DecodeString(file)
	copy(name[:], b)
	return name, err == nil && hex.EncodeToString(name[:]) == file
}

// NameOf returns the name of the pack with these bytes.
func NameOf(file []byte) [16]byte {
	sum := blake3.Sum256(file)
	return [16]byte(sum[:16])
}

// Sealer returns the sealer of a pack's frames.
func Sealer(keys *seal.Keys, salt [16]byte) seal.File { return keys.File(header(salt)) }

func header(salt [16]byte) []byte { return append([]byte(magic), salt[:]...) }

// Frame is one frame of a pack, and the items in it.
type Frame struct {
	Offset, Len uint32
	Items       []index.Chunk // ID and Form, without Pack and FrameSize
}

func appendTable(b []byte, f *Frame) []byte {
	b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(f.Len)), uint64(len(f.Items)))
	var id uint64
	var end uint32
	for i := range f.Items {
		c := &f.Items[i]
		b = binary.AppendVarint(b, int64(c.ID-id))
		b = binary.AppendVarint(b, int64(c.Offset)-int64(end))
		b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(c.Len)), uint64(len(c.Bases)))
		for _, base := range c.Bases {
			b = binary.AppendVarint(b, int64(base-c.ID))
		}
		id, end = c.ID, c.Offset+c.Len
	}
	return b
}

var errTable = fault.Damaged("a pack's table is malformed")

// decodeTable reads the table of a pack whose frames end at limit.
func decodeTable(table []byte, limit uint32) ([]Frame, error) {
	r, bad := bytes.NewReader(table), false
	number := func(most uint64) uint32 {
		v, err := binary.ReadUvarint(r)
		if err != nil || v > most {
			bad, v = true, 0
		}
		return uint32(v)
	}
	step := func() uint64 {
		v, err := binary.ReadVarint(r)
		bad = bad || err != nil
		return uint64(v)
	}
	var frames []Frame
	for offset, items := uint32(headerSize), 0; r.Len() > 0; {
		f := Frame{Offset: offset, Len: number(MaxFrame)}
		c := index.Chunk{Form: index.Form{Frame: f.Offset, FrameLen: f.Len}}
		for n := number(maxFrameItems); n > 0 && !bad; n-- {
			c.ID += step()
			c.Offset += c.Len + uint32(step())
			c.Len, c.Bases = number(index.MaxChunk), nil
			for range number(index.MaxBases) {
				c.Bases = append(c.Bases, c.ID+step())
			}
			bad = bad || c.Len == 0 || c.Offset > MaxFrame
			f.Items = append(f.Items, c)
		}
		items += len(f.Items)
		if offset += f.Len; bad || len(f.Items) == 0 || offset > limit || items > maxPackItems+maxFrameItems {
			return nil, errTable
		}
		frames = append(frames, f)
	}
	return frames, nil
}

// File is a whole pack in memory.
type File struct {
	Salt   [16]byte
	data   []byte
	sealer seal.File
}

// Load returns the pack with these bytes, whose salt is known from the index.
func Load(keys *seal.Keys, salt [16]byte, data []byte) *File {
	return &File{Salt: salt, data: data, sealer: Sealer(keys, salt)}
}

// Parse reads a pack that the index does not know, from its header and table.
func Parse(keys *seal.Keys, data []byte) (*File, []Frame, error) {
	salt, frames, err := ReadTable(keys, int64(len(data)), func(p []byte, off int64) error {
		copy(p, data[off:])
		return nil
	})
	if err != nil {
		return nil, nil, err
	}
	return Load(keys, salt, data), frames, nil
}

// ReadTable reads only the header and the table of a pack of this size.
func ReadTable(keys *seal.Keys, size int64, readAt func(p []byte, off int64) error) (salt [16]byte, frames []Frame, err error) {
	head, tail, end := make([]byte, headerSize), make([]byte, 4), size-4
	if end >= int64(headerSize) && size <= MaxSize {
		if err := cmp.Or(readAt(head, 0), readAt(tail, end)); err != nil {
			return salt, nil, err
		}
	}
	if string(head[:len(magic)]) != magic {
		return salt, nil, fault.Damaged("a pack has no header")
	}
	salt = [16]byte(head[len(magic):])
	start := end - int64(binary.LittleEndian.Uint32(tail))
	if start < int64(headerSize) {
		return salt, nil, errTable
	}
	table := make([]byte, end-start)
	if err = readAt(table, start); err == nil {
		table, err = Sealer(keys, salt).Open(table, uint64(start))
	}
	if err == nil {
		table, err = seal.Decompress(table, maxTable)
	}
	if err == nil {
		frames, err = decodeTable(table, uint32(start))
	}
	return salt, frames, err
}

// Payload checks one frame and returns it, still compressed, in new memory.
func (f *File) Payload(offset, length uint32) ([]byte, error) {
	if int64(offset)+int64(length) > int64(len(f.data)) {
		return nil, fault.Damaged("a pack is cut short")
	}
	return f.sealer.Open(bytes.Clone(f.data[offset:offset+length]), uint64(offset))
}

// Decode checks one frame and returns its data.
func (f *File) Decode(offset, length uint32) ([]byte, error) {
	payload, err := f.Payload(offset, length)
	if err != nil {
		return nil, err
	}
	return seal.Decompress(payload, MaxFrame)
}

// Item returns a chunk's or a delta's bytes from the data of its frame.
func Item(frame []byte, form *index.Form) ([]byte, error) {
	if int64(form.Offset)+int64(form.Len) > int64(len(frame)) {
		return nil, fault.Damaged("an item lies outside its frame")
	}
	return frame[form.Offset : form.Offset+form.Len], nil
}

// Examine reads all of a pack that the index does not know, and fails if any of it
// is damaged. Full chunks come with their hash and size. The numbers are those that
// the pack's writer gave, which the log may since have given to others.
func Examine(keys *seal.Keys, name [16]byte, data []byte) (index.Pack, []index.Chunk, error) {
	if NameOf(data) != name {
		return index.Pack{}, nil, fault.Damaged(Path(name) + " does not match its hash")
	}
	file, frames, err := Parse(keys, data)
	if err != nil {
		return index.Pack{}, nil, err
	}
	p := index.Pack{Name: name, Salt: file.Salt, Size: int64(len(data))}
	var chunks []index.Chunk
	for _, f := range frames {
		decoded, err := file.Decode(f.Offset, f.Len)
		if err != nil {
			return index.Pack{}, nil, err
		}
		p.Data += int64(f.Len)
		for _, c := range f.Items {
			item, err := Item(decoded, &c.Form)
			if err != nil {
				return index.Pack{}, nil, err
			}
			if c.FrameSize = uint32(len(decoded)); !c.IsDelta() {
				c.Hash, c.Size = keys.Hash(item), c.Len
			}
			chunks = append(chunks, c)
		}
	}
	return p, chunks, nil
}
