// Package journal keeps a store's log: numbered entries, each of which names the
// one before by its hash and is stored twice. Writing an entry is the commit.
package journal

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"lukechampine.com/blake3"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

const (
	magic = "yfslog01"
	// The header is the magic, the number, the hash of the entry before, a byte
	// that is 1 for a full entry, and a salt.
	headerSize = len(magic) + 8 + 32 + 1 + 16
	// MaxBlock bounds one encoded change.
	MaxBlock = 48 << 20
	maxSeq   = 9_999_999_999
)

// Entry is one entry of the log. A large one is read piece by piece when it is used.
type Entry struct {
	// Of a large entry that Read gave, only the part of the hash that its name holds
	// is known until Replay has succeeded.
	index.Position
	Prev index.Position
	Full bool   // it holds the whole state, and replaces all earlier entries
	File []byte // its bytes, unless it is large

	header []byte
	copies []*io.SectionReader // where its bytes can be read
	spool  *spool              // of one that was built here
}

// Name returns the entry's name.
func (e *Entry) Name() Name { return NameAt(e.Position, e.Full) }

// Size returns the entry's length in bytes.
func (e *Entry) Size() int64 { return e.copies[0].Size() }

// Parse reads an entry's header. It needs no key.
func Parse(file []byte) (*Entry, error) {
	e, err := parseHeader(file)
	if err == nil {
		e.Hash, e.File = blake3.Sum256(file), file
		e.copies = []*io.SectionReader{io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file)))}
	}
	return e, err
}

func parseHeader(file []byte) (*Entry, error) {
	if len(file) < headerSize || string(file[:len(magic)]) != magic {
		return nil, fault.Damaged("a log entry has no header")
	}
	rest := file[len(magic):]
	e := &Entry{Full: rest[40] == 1, header: file[:headerSize]}
	e.Seq = binary.LittleEndian.Uint64(rest)
	e.Prev = index.Position{Seq: e.Seq - 1, Hash: index.Hash(rest[8:40])}
	if e.Seq < 1 || e.Seq > maxSeq || rest[40] > 1 {
		return nil, fault.Damaged("a log entry has a malformed header")
	}
	return e, nil
}

// Replay calls apply with each change of the entry. After an error, what has been
// applied must be thrown away: the entry's hash is known only at its end.
func (e *Entry) Replay(keys *seal.Keys, apply func(*index.Change) error) error {
	if err := e.replay(keys, apply); err != nil {
		return fmt.Errorf("log entry %d: %w", e.Seq, fault.OfIndex(err))
	}
	return nil
}

func (e *Entry) replay(keys *seal.Keys, apply func(*index.Change) error) error {
	r := blockReader{sealer: keys.File(e.header), hash: blake3.New(len(e.Hash), nil), at: int64(headerSize)}
	_, _ = r.hash.Write(e.header)
	for _, c := range e.copies {
		r.copies = append(r.copies, &window{from: c})
	}
	for {
		block, err := r.next()
		if err != nil {
			return err
		}
		if len(block) == 0 && slices.ContainsFunc(r.copies, func(w *window) bool { return w.from.Size() == r.at }) {
			break
		}
		change, err := index.DecodeChange(block)
		if err == nil {
			err = apply(change)
		}
		if err != nil {
			return err
		}
	}
	whole := index.Position{Seq: e.Seq, Hash: index.Hash(r.hash.Sum(nil))}
	if !e.Name().Is(whole) {
		return fault.Damaged("it does not match its hash")
	}
	e.Position = whole
	return nil
}

// blockReader reads an entry's blocks, each from whichever copy has it whole.
type blockReader struct {
	copies []*window // the one that served last comes first
	sealer seal.File
	hash   *blake3.Hasher // of all before at
	at     int64
	frame  []byte
}

func (r *blockReader) next() ([]byte, error) {
	block, err := r.nextFrom(r.copies[0])
	if fault.Is(err) && len(r.copies) > 1 {
		r.copies[0], r.copies[1] = r.copies[1], r.copies[0]
		return r.nextFrom(r.copies[0])
	}
	return block, err
}

func (r *blockReader) nextFrom(w *window) ([]byte, error) {
	stored, err := w.bytes(r.at, 4)
	if err == nil {
		stored, err = w.bytes(r.at, 4+min(int64(binary.LittleEndian.Uint32(stored)), MaxBlock+1<<10))
	}
	if err != nil {
		return nil, err
	}
	r.frame = append(r.frame[:0], stored[4:]...)
	payload, err := r.sealer.Open(r.frame, uint64(r.at))
	if err != nil {
		return nil, err
	}
	block, err := seal.Decompress(payload, MaxBlock)
	if err == nil {
		_, _ = r.hash.Write(stored)
		r.at += int64(len(stored))
	}
	return block, err
}

// readSize is how much of a large entry is fetched at a time.
const readSize = 4 << 20

// window keeps a stretch of a file in memory.
type window struct {
	from  *io.SectionReader
	start int64
	data  []byte
}

// bytes returns n bytes of the file. They are valid until the next call.
func (w *window) bytes(off, n int64) ([]byte, error) {
	left := w.from.Size() - off
	if n > left {
		return nil, fault.Damaged("it is cut short")
	}
	if off < w.start || off+n > w.start+int64(len(w.data)) {
		size := min(max(n, readSize), left)
		if int64(cap(w.data)) < size {
			w.data = make([]byte, size)
		}
		w.start, w.data = off, w.data[:size]
		if got, err := w.from.ReadAt(w.data, off); got < len(w.data) {
			w.data = w.data[:0]
			return nil, fault.Classify(cmp.Or(err, io.ErrUnexpectedEOF))
		}
	}
	return w.data[off-w.start:][:n], nil
}
