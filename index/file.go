package index

import (
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"

	"github.com/zeebo/xxh3"
	"go.etcd.io/bbolt"
)

// Position names the last log entry that an index holds.
type Position struct {
	Seq  uint64
	Hash Hash
}

// Index is a published index file, or a draft of the next one.
type Index struct {
	tables
	file    *os.File
	draft   string // the temporary file of a draft
	trailer trailer
	db      *bbolt.DB
	tx      *bbolt.Tx
	summary Summary
	points  []Point

	recentGroups *recent[[]Chunk] // of this transaction
	recentPacks  *recent[Pack]
}

// trailer follows bbolt's pages. A record's checksum cannot show that another
// record is missing, so the trailer holds a sum of the whole file.
type trailer struct {
	Magic    [8]byte
	Position Position
	Size     int64 // of the pages
	Used     int64
	Sum      uint64 // of the pages
	Check    uint32 // of the fields above
}

var trailerMagic = [8]byte{'y', 'f', 's', 'i', 'd', 'x', '0', '1'}

const trailerSize = 8 + 40 + 8 + 8 + 8 + 4

func (t trailer) encode() []byte {
	b, _ := binary.Append(nil, binary.LittleEndian, t) // a fixed-size value always encodes
	return binary.LittleEndian.AppendUint32(b[:trailerSize-4], checksum(nil, b[:trailerSize-4]))
}

// Open reads the position of a published index, in constant time. Call Load before any query.
func Open(path string) (*Index, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	x := &Index{file: f}
	if err := x.readTrailer(); err != nil {
		f.Close()
		return nil, err
	}
	return x, nil
}

func (x *Index) readTrailer() error {
	info, err := x.file.Stat()
	if err != nil {
		return err
	}
	size := info.Size() - trailerSize
	if size <= 0 || !info.Mode().IsRegular() {
		return corrupt("the index is cut short")
	}
	b := make([]byte, trailerSize)
	if _, err := x.file.ReadAt(b, size); err != nil {
		return err
	}
	t := &x.trailer
	if _, err := binary.Decode(b, binary.LittleEndian, t); err != nil {
		return err
	}
	if t.Magic != trailerMagic || t.Size != size || t.Check != checksum(nil, b[:trailerSize-4]) {
		return corrupt("the index has no valid trailer")
	}
	return nil
}

// Position returns the last log entry that a published index holds.
func (x *Index) Position() Position { return x.trailer.Position }

func sumOf(f *os.File, size int64) (uint64, error) {
	h := xxh3.New()
	_, err := io.CopyBuffer(h, io.NewSectionReader(f, 0, size), make([]byte, min(size, 256<<10)))
	return h.Sum64(), err
}

// Load checks every byte of a published index and makes it ready for queries.
// Once it has succeeded, further calls do nothing.
func (x *Index) Load() error {
	if x.tx != nil {
		return nil
	}
	sum, err := sumOf(x.file, x.trailer.Size)
	if err != nil {
		return err
	}
	if sum != x.trailer.Sum {
		return corrupt("the index fails its checksum")
	}
	return x.attach()
}

func (x *Index) attach() (err error) {
	defer guard(&err)()
	x.db, err = bbolt.Open(x.file.Name(), 0, &bbolt.Options{
		ReadOnly: true,
		OpenFile: func(string, int, os.FileMode) (*os.File, error) { return x.file, nil },
	})
	if err != nil {
		return corrupt(err.Error())
	}
	return x.begin()
}

// begin opens the read transaction that all queries share. They only move
// cursors of their own, which bbolt allows concurrently.
func (x *Index) begin() error {
	tx, err := x.db.Begin(false)
	if err != nil {
		return err
	}
	x.tx, x.recentGroups, x.recentPacks = tx, new(recent[[]Chunk]), new(recent[Pack])
	if err = x.bind(tx); err == nil {
		err = x.loadSummary()
	}
	if err != nil {
		x.endRead()
	}
	return err
}

func (x *Index) endRead() {
	if x.tx != nil {
		_ = x.tx.Rollback() // fails only if already closed
		x.tx = nil
	}
}

// unmapPages takes a large file's pages out of the process's resident memory.
// They stay in the page cache, and come back when they are used.
func (x *Index) unmapPages() {
	if size := x.tx.Size(); size > 8<<20 {
		_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, x.db.Info().Data, uintptr(size), syscall.MADV_DONTNEED)
	}
}

// A draft is synced once, when it is published.
func openDraft(path string) (*bbolt.DB, error) {
	return bbolt.Open(path, 0o600, &bbolt.Options{
		NoSync: true, NoGrowSync: true, PageSize: 4096, InitialMmapSize: 32 << 20, FreelistType: bbolt.FreelistMapType,
	})
}

// newTemp makes a file in dir that belongs to dir's owner, even if root makes it.
func newTemp(dir string) (*os.File, error) {
	f, err := os.CreateTemp(dir, ".tmp-index-*")
	if err != nil || os.Geteuid() != 0 {
		return f, err
	}
	var st syscall.Stat_t
	if syscall.Stat(dir, &st) == nil && st.Uid != 0 {
		_ = f.Chown(int(st.Uid), int(st.Gid)) // some filesystems have no owners
	}
	return f, nil
}

// Create returns an empty draft in a temporary file in dir.
func Create(dir string) (*Index, error) { return newDraft(dir, nil) }

// Draft returns a draft that starts as a copy of a loaded, published index.
func (x *Index) Draft(dir string) (*Index, error) { return newDraft(dir, x) }

func newDraft(dir string, from *Index) (*Index, error) {
	f, err := newTemp(dir)
	if err != nil {
		return nil, err
	}
	x := &Index{file: f, draft: f.Name()}
	if err := x.fill(from); err != nil {
		x.Close()
		return nil, err
	}
	return x, nil
}

func (x *Index) fill(from *Index) (err error) {
	defer guard(&err)()
	if from != nil {
		x.trailer.Used = from.trailer.Used
		from.unmapPages()
		if _, err := io.CopyBuffer(struct{ io.Writer }{x.file}, io.NewSectionReader(from.file, 0, from.trailer.Size), make([]byte, 256<<10)); err != nil {
			return err
		}
	}
	if x.db, err = openDraft(x.draft); err != nil {
		return err
	}
	if from == nil {
		err = x.db.Update(func(tx *bbolt.Tx) error {
			for _, name := range bucketNames {
				if _, err := tx.CreateBucket([]byte(name)); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return x.begin()
}

// Publish syncs a draft, renames it to path and returns it loaded. It is
// compacted first if that would save more than slack bytes. The draft is closed
// whatever happens.
func (x *Index) Publish(path string, at Position, slack int64) (*Index, error) {
	defer x.Close()
	size, used := x.tx.Size(), x.trailer.Used
	x.unmapPages()
	x.endRead()
	if air := size - used - used/8 - 32<<10; air > slack && air > used/16 {
		// Without room for a second copy the draft will do as it is.
		if compacted, err := x.compact(); err == nil {
			size = compacted
		}
	}
	t := trailer{Magic: trailerMagic, Position: at, Size: size, Used: used}
	if err := x.finish(&t); err != nil {
		return nil, err
	}
	if err := os.Rename(x.draft, path); err != nil {
		return nil, err
	}
	published := &Index{file: x.file, trailer: t}
	x.file, x.draft = nil, ""
	if err := published.attach(); err != nil {
		published.Close()
		return nil, err
	}
	return published, nil
}

func (x *Index) finish(t *trailer) (err error) {
	db := x.db
	x.db = nil
	if err := errors.Join(db.Close(), x.file.Truncate(t.Size)); err != nil {
		return err
	}
	if t.Sum, err = sumOf(x.file, t.Size); err != nil {
		return err
	}
	if _, err := x.file.WriteAt(t.encode(), t.Size); err != nil {
		return err
	}
	return x.file.Sync()
}

// compact replaces the draft's file with one whose pages are full.
func (x *Index) compact() (size int64, err error) {
	f, err := newTemp(filepath.Dir(x.draft))
	if err != nil {
		return 0, err
	}
	other := &Index{file: f, draft: f.Name()}
	defer other.Close()
	if other.db, err = openDraft(other.draft); err != nil {
		return 0, err
	}
	if err := bbolt.Compact(other.db, x.db, 4<<20); err != nil {
		return 0, err
	}
	if err := other.db.View(func(tx *bbolt.Tx) error { size = tx.Size(); return nil }); err != nil {
		return 0, err
	}
	x.file, other.file = other.file, x.file
	x.draft, other.draft = other.draft, x.draft
	x.db, other.db = other.db, x.db
	return size, nil
}

// Close releases the index, and removes the file of a draft.
func (x *Index) Close() {
	x.endRead()
	if x.db != nil {
		x.db.Close()
	}
	if x.file != nil {
		x.file.Close()
	}
	if x.draft != "" {
		os.Remove(x.draft)
	}
	x.db, x.file, x.draft = nil, nil, ""
}
