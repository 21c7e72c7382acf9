// Package journal keeps a store's log: numbered entries, each of which names the
// one before by its hash and is stored twice. Writing an entry is the commit.
package journal

import (
	"encoding/binary"
	"errors"
	"fmt"

	"lukechampine.com/blake3"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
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

// maxEntry leaves room for the seals of an entry's last blocks. Tests lower it.
var maxEntry = storage.MaxFile - 1<<10

// ErrTooLarge means that an entry cannot take another change.
var ErrTooLarge = errors.New("a log entry would pass its limit of 2 GiB")

// Entry is one file of the log.
type Entry struct {
	index.Position
	Prev index.Position
	Full bool // it holds the whole state, and replaces all earlier entries
	File []byte
}

// Name returns the entry's name.
func (e *Entry) Name() Name { return NameAt(e.Position, e.Full) }

// Builder makes an entry.
type Builder struct {
	entry   Entry
	sealer  seal.File
	payload []byte
}

// NewBuilder starts the entry that follows prev.
func NewBuilder(keys *seal.Keys, prev index.Position, full bool) *Builder {
	e := Entry{Position: index.Position{Seq: prev.Seq + 1}, Prev: prev, Full: full}
	e.File = append(append(binary.LittleEndian.AppendUint64([]byte(magic), e.Seq), prev.Hash[:]...), 0)
	if full {
		e.File[len(e.File)-1] = 1
	}
	e.File = append(e.File, seal.Random(16)...)
	return &Builder{entry: e, sealer: keys.File(e.File)}
}

// Add appends an encoded change.
func (b *Builder) Add(change []byte) error {
	if len(change) > MaxBlock {
		return fmt.Errorf("a block of the log would pass its limit of %d MiB; exclude the files with the most holes", MaxBlock>>20)
	}
	if len(b.entry.File)+len(change) > maxEntry {
		return fmt.Errorf("%w; split the source between several stores", ErrTooLarge)
	}
	if len(change) > 0 {
		b.block(change)
	}
	return nil
}

func (b *Builder) block(data []byte) {
	at := len(b.entry.File)
	b.payload = seal.Compress(b.payload[:0], data, seal.Normal)
	if need := at + 4 + len(b.payload) + seal.Overhead; need > cap(b.entry.File) {
		// Unlike append's, this room costs no memory until it is written.
		b.entry.File = append(make([]byte, 0, 3*need), b.entry.File...)
	}
	file := b.sealer.Seal(append(b.entry.File, 0, 0, 0, 0), b.payload, uint64(at))
	binary.LittleEndian.PutUint32(file[at:], uint32(len(file)-at-4))
	b.entry.File = file
}

// Finish ends the entry with an empty block, so that it cannot be cut short unnoticed.
func (b *Builder) Finish() *Entry {
	b.block(nil)
	b.entry.Hash = blake3.Sum256(b.entry.File)
	return &b.entry
}

// Parse reads an entry's header. It needs no key.
func Parse(file []byte) (*Entry, error) {
	if len(file) < headerSize || string(file[:len(magic)]) != magic {
		return nil, fault.Damaged("a log entry has no header")
	}
	rest := file[len(magic):]
	e := &Entry{Full: rest[40] == 1, File: file}
	e.Position = index.Position{Seq: binary.LittleEndian.Uint64(rest), Hash: blake3.Sum256(file)}
	e.Prev = index.Position{Seq: e.Seq - 1, Hash: index.Hash(rest[8:40])}
	if e.Seq < 1 || e.Seq > maxSeq || rest[40] > 1 {
		return nil, fault.Damaged("a log entry has a malformed header")
	}
	return e, nil
}

// Replay calls apply with each change of the entry.
func (e *Entry) Replay(keys *seal.Keys, apply func(*index.Change) error) error {
	if err := e.replay(keys, apply); err != nil {
		return fmt.Errorf("log entry %d: %w", e.Seq, fault.OfIndex(err))
	}
	return nil
}

func (e *Entry) replay(keys *seal.Keys, apply func(*index.Change) error) error {
	sealer := keys.File(e.File[:headerSize])
	var frame []byte
	for at := headerSize; len(e.File)-at >= 4; {
		end := at + 4 + int(binary.LittleEndian.Uint32(e.File[at:]))
		if end > len(e.File) {
			break
		}
		frame = append(frame[:0], e.File[at+4:end]...)
		payload, err := sealer.Open(frame, uint64(at))
		if err != nil {
			return err
		}
		block, err := seal.Decompress(payload, MaxBlock)
		if err != nil {
			return err
		}
		if len(block) == 0 && end == len(e.File) {
			return nil
		}
		change, err := index.DecodeChange(block)
		if err == nil {
			err = apply(change)
		}
		if err != nil {
			return err
		}
		at = end
	}
	return fault.Damaged("it is cut short")
}
