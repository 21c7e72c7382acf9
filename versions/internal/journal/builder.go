package journal

import (
	"encoding/binary"
	"fmt"
	"io"
	"os"

	"lukechampine.com/blake3"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// inMemory is the size up to which an entry is held in memory. Tests lower it.
var inMemory = 4 << 20

// spool holds an entry while it is built. Its name is its hash, so it cannot be
// written to the store before its end.
type spool struct {
	dir     func() (string, error)
	file    *os.File // holds the start of a large entry, and has no name
	written int64
	rest    []byte
}

func (s *spool) size() int64 { return s.written + int64(len(s.rest)) }

func (s *spool) flush() error {
	if s.file == nil {
		dir, err := s.dir()
		if err != nil {
			return err
		}
		if s.file, err = os.CreateTemp(dir, ".tmp-log-*"); err != nil {
			return err
		}
		_ = os.Remove(s.file.Name()) // where that fails, it is cleared away like any temporary file
	}
	if _, err := s.file.WriteAt(s.rest, s.written); err != nil {
		return fmt.Errorf("a large log entry needs room in the cache; set XDG_CACHE_HOME to a folder that has it: %w", err)
	}
	s.written, s.rest = s.size(), s.rest[:0]
	return nil
}

// ReadAt reads within the spool's size.
func (s *spool) ReadAt(p []byte, off int64) (n int, err error) {
	if off < s.written {
		if n, err = s.file.ReadAt(p[:min(int64(len(p)), s.written-off)], off); err != nil || n == len(p) {
			return n, err
		}
	}
	return n + copy(p[n:], s.rest[off+int64(n)-s.written:]), nil
}

// Builder makes an entry.
type Builder struct {
	entry   Entry
	spool   spool
	sealer  seal.File
	hash    *blake3.Hasher
	payload []byte
}

// NewBuilder starts the entry that follows prev.
func NewBuilder(keys *seal.Keys, prev index.Position, full bool) *Builder {
	b := &Builder{entry: Entry{Position: index.Position{Seq: prev.Seq + 1}, Prev: prev, Full: full}, hash: blake3.New(len(prev.Hash), nil)}
	header := append(append(binary.LittleEndian.AppendUint64([]byte(magic), b.entry.Seq), prev.Hash[:]...), 0)
	if full {
		header[len(header)-1] = 1
	}
	header = append(header, seal.Random(16)...)
	_, _ = b.hash.Write(header)
	b.entry.header, b.sealer, b.spool.rest = header, keys.File(header), append([]byte(nil), header...)
	return b
}

// SpoolIn lets the builder keep a large entry in a temporary file in the folder
// that dir gives. Close must then be called, after the entry's last use.
func (b *Builder) SpoolIn(dir func() (string, error)) { b.spool.dir = dir }

// Close releases the temporary file.
func (b *Builder) Close() {
	if b.spool.file != nil {
		b.spool.file.Close()
	}
}

// Add appends an encoded change.
func (b *Builder) Add(change []byte) error {
	if len(change) > MaxBlock {
		return fmt.Errorf("a block of the log would pass its limit of %d MiB; exclude the files with the most holes", MaxBlock>>20)
	}
	if len(change) > 0 {
		b.block(change)
	}
	if len(b.spool.rest) > inMemory && b.spool.dir != nil {
		return b.spool.flush()
	}
	return nil
}

func (b *Builder) block(data []byte) {
	s := &b.spool
	at := len(s.rest)
	b.payload = seal.Compress(b.payload[:0], data, seal.Normal)
	s.rest = b.sealer.Seal(append(s.rest, 0, 0, 0, 0), b.payload, uint64(s.written)+uint64(at))
	binary.LittleEndian.PutUint32(s.rest[at:], uint32(len(s.rest)-at-4))
	_, _ = b.hash.Write(s.rest[at:])
}

// Finish ends the entry with an empty block, so that it cannot be cut short unnoticed.
func (b *Builder) Finish() *Entry {
	b.block(nil)
	e := &b.entry
	e.Hash, e.spool = index.Hash(b.hash.Sum(nil)), &b.spool
	e.copies = []*io.SectionReader{io.NewSectionReader(e.spool, 0, e.spool.size())}
	if e.spool.file == nil {
		e.File = e.spool.rest
	}
	return e
}
