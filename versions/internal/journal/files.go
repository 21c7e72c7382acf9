package journal

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"

	"golang.org/x/sys/unix"
	"lukechampine.com/blake3"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// An entry of up to maxEntry bytes is one file. A longer one is cut into parts of
// partSize, which needs the feature seal.SplitEntries. Tests lower both.
var maxEntry, partSize int64 = storage.MaxFile, 256 << 20

// ErrTooLarge means that an entry would have to span files in a store that cannot allow that.
var ErrTooLarge = errors.New("a log entry would pass its limit of 2 GiB")

// Split reports whether the entry spans several files.
func (e *Entry) Split() bool { return e.laterParts() > 0 }

func (e *Entry) laterParts() int {
	if e.Size() <= maxEntry {
		return 0
	}
	return int((e.Size() - 1) / partSize)
}

// put writes one copy of an entry. Its first file comes last, and makes it exist.
func (l *Log) put(ctx context.Context, e *Entry, which int) error {
	name, size := e.Name(), e.Size()
	for part := e.laterParts(); part >= 0; part-- {
		start := int64(part) * partSize
		if err := l.putRange(ctx, name.partPath(part, which), e, start, size-start); err != nil {
			return err
		}
		if size = start; part > 0 {
			l.notePart(name, part, which, e.Size()-start)
		}
	}
	return nil
}

func (l *Log) putRange(ctx context.Context, path string, e *Entry, start, size int64) error {
	if e.File != nil {
		return l.backend.Put(ctx, path, e.File[start:][:size])
	}
	from := io.NewSectionReader(e.copies[0], start, size)
	if folder := l.backend.Properties().Direct; folder != nil {
		return folder.PutFrom(ctx, path, buffered(from))
	}
	if e.spool == nil {
		data := make([]byte, size)
		if _, err := io.ReadFull(buffered(from), data); err != nil {
			return err
		}
		return l.backend.Put(ctx, path, data)
	}
	// Other backends take a slice. A mapped file gives one, and takes no memory that the kernel cannot reclaim.
	if err := e.spool.flush(); err != nil {
		return err
	}
	mapped, err := unix.Mmap(int(e.spool.file.Fd()), 0, int(start+size), unix.PROT_READ, unix.MAP_PRIVATE)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Munmap(mapped) }()
	return l.backend.Put(ctx, path, mapped[start:])
}

// buffered reads in pieces of readSize, whatever is asked for.
func buffered(r *io.SectionReader) io.Reader {
	return struct{ io.Reader }{bufio.NewReaderSize(r, int(min(r.Size(), readSize)))}
}

// laterParts is what a listing shows of an entry's files after its first.
type laterParts struct {
	last     int
	lastSize [2]int64 // in each copy
}

func (l *Log) notePart(name Name, part, which int, size int64) {
	p := l.parts[name]
	if part > p.last {
		p = laterParts{last: part}
	}
	if part == p.last {
		p.lastSize[which] = size
	}
	l.parts[name] = p
}

// storedCopy reads one copy of an entry from the store.
type storedCopy struct {
	ctx     context.Context
	backend storage.Backend
	name    Name
	which   int
	split   bool
}

func (c storedCopy) ReadAt(p []byte, off int64) (n int, err error) {
	for n < len(p) {
		part, at, piece := 0, off+int64(n), p[n:]
		if c.split {
			part, at = int(at/partSize), at%partSize
			piece = piece[:min(int64(len(piece)), partSize-at)]
		}
		if err := c.backend.ReadAt(c.ctx, c.name.partPath(part, c.which), piece, at); err != nil {
			return n, fault.Classify(err)
		}
		n += len(piece)
	}
	return n, nil
}

func (l *Log) storedCopy(ctx context.Context, e Listed, which int) *io.SectionReader {
	parts, size := l.parts[e.Name], e.firstSize[which]
	if parts.last > 0 {
		size = int64(parts.last)*partSize + parts.lastSize[which]
	}
	return io.NewSectionReader(storedCopy{ctx, l.backend, e.Name, which, parts.last > 0}, 0, size)
}

// heldLimit bounds the entries that one Log reads into memory, however many small ones a chain has.
const heldLimit = 32 << 20

// streamed returns an entry's listing if it is to be read piece by piece.
func (l *Log) streamed(name Name) (Listed, bool) {
	for _, e := range l.Entries[l.from(name.Seq):l.from(name.Seq+1)] {
		if e.Name == name {
			return e, e.Size > int64(inMemory) || l.parts[name].last > 0 || l.held.Load() > heldLimit
		}
	}
	return Listed{}, false
}

func readHeader(from *io.SectionReader) ([]byte, error) {
	if from.Size() < int64(headerSize) {
		return nil, fault.Damaged("a copy of a log entry is lost or cut short")
	}
	header := make([]byte, headerSize)
	_, err := io.ReadFull(from, header)
	return header, err
}

// ReadCopy reads one of an entry's two copies and checks it against its name.
func (l *Log) ReadCopy(ctx context.Context, name Name, which int) (*Entry, error) {
	path := name.Paths()[which]
	var e *Entry
	var err error
	if listed, large := l.streamed(name); large {
		e, err = hashCopy(l.storedCopy(ctx, listed, which))
	} else {
		var file []byte
		if file, err = l.backend.Get(ctx, path, storage.MaxFile); err != nil {
			return nil, fault.Classify(err)
		}
		l.held.Add(int64(len(file)))
		e, err = Parse(file)
	}
	if fault.Is(err) || err == nil && e.Name() != name {
		return nil, fault.Damaged(path + " does not match its hash")
	}
	return e, err
}

func hashCopy(from *io.SectionReader) (*Entry, error) {
	header, err := readHeader(from)
	if err != nil {
		return nil, err
	}
	e, err := parseHeader(header)
	if err != nil {
		return nil, err
	}
	hash := blake3.New(len(e.Hash), nil)
	if _, err := io.CopyBuffer(hash, io.NewSectionReader(from, 0, from.Size()), make([]byte, min(from.Size(), readSize))); err != nil {
		return nil, err
	}
	e.Hash, e.copies = index.Hash(hash.Sum(nil)), []*io.SectionReader{from}
	return e, nil
}

// Read returns an entry for Replay. A large one is not fetched twice: if its two
// copies have the same header, Replay checks the rest as it goes.
func (l *Log) Read(ctx context.Context, name Name) (*Entry, error) {
	if listed, large := l.streamed(name); large {
		copies := []*io.SectionReader{l.storedCopy(ctx, listed, 0), l.storedCopy(ctx, listed, 1)}
		first, err := readHeader(copies[0])
		second, failed := readHeader(copies[1])
		if e, bad := parseHeader(first); errors.Join(err, failed, bad) == nil && bytes.Equal(first, second) && e.Seq == name.Seq && e.Full == name.Full {
			copy(e.Hash[:], name.Hash[:])
			e.copies = copies
			return e, nil
		}
	}
	e, err := l.ReadCopy(ctx, name, 0)
	if fault.Is(err) {
		e, err = l.ReadCopy(ctx, name, 1)
	}
	return e, err
}

// Recopy writes one copy of a committed entry from the other.
func (l *Log) Recopy(ctx context.Context, name Name, which int) error {
	e, err := l.ReadCopy(ctx, name, 1-which)
	if err == nil {
		err = l.put(ctx, e, which)
	}
	for i := range l.Entries {
		if listed := &l.Entries[i]; err == nil && listed.Name == name {
			listed.Present[which], listed.firstSize[which] = true, listed.firstSize[1-which]
		}
	}
	return err
}
