package index

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"github.com/yesterfs/yesterfs/index/internal/layers"
)

// Files is a place for the files of an index. Its names are those given to OpenIn
// and Save, and ones in SegmentDir. An implementation must be comparable.
type Files interface {
	// Open opens a file, which should stay readable if it is then removed. An absent
	// one gives an error that matches fs.ErrNotExist.
	Open(name string) (f interface {
		io.ReaderAt
		io.Closer
	}, size int64, err error)
	// Put makes name hold data, whole or not at all, and durably.
	Put(name string, data []byte) error
	Remove(name string) error
}

// SegmentDir is the folder of all files of an index but the one that has its name.
const SegmentDir = layers.Dir

// trailer ends an index's top file, the one that has the index's name. Before it lie
// segments, the manifest that lists all segments, the position, and their checksum.
//
// The first release kept the whole index in that file, and reads this trailer. It
// finds a sound index of no log entry, and so makes its own from the log.
type trailer struct {
	Magic    [8]byte
	Position Position // layeredMark, or the true one if the first release wrote the file
	Size     int64    // of the file without the trailer
	Manifest int64    // the length of the manifest, with the position and the checksum
	Sum      uint64   // of the file without the trailer
	Check    uint32   // of the fields above
}

var (
	trailerMagic = [8]byte{'y', 'f', 's', 'i', 'd', 'x', '0', '1'}
	layeredMark  = Position{Hash: Hash{'l', 'a', 'y', 'e', 'r', 's', 1}}
	castagnoli   = crc32.MakeTable(crc32.Castagnoli)
)

const (
	positionSize = 8 + len(Hash{})
	trailerSize  = int64(8 + positionSize + 8 + 8 + 8 + 4)
	maxManifest  = 64 << 20
	// A top file up to this size is read at once, so that it need not stay open.
	smallTop = 16 << 20
)

func withSum(b []byte) []byte {
	return binary.LittleEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

func sumHolds(b []byte) bool {
	return crc32.Checksum(b[:len(b)-4], castagnoli) == binary.LittleEndian.Uint32(b[len(b)-4:])
}

// endTop writes what follows the segments of a top file.
func endTop(w io.Writer, sum *xxh3.Hasher, size int64, manifest []byte, at Position) error {
	manifest = withSum(append(binary.LittleEndian.AppendUint64(manifest, at.Seq), at.Hash[:]...))
	_, _ = sum.Write(manifest)
	length := int64(len(manifest))
	t := trailer{Magic: trailerMagic, Position: layeredMark, Size: size + length, Manifest: length, Sum: sum.Sum64()}
	b, _ := binary.Append(nil, binary.LittleEndian, t) // a value of fixed size always encodes
	_, err := w.Write(append(manifest, withSum(b[:len(b)-4])...))
	return err
}

// topFile is an open top file. An index shares it with its drafts.
type topFile struct {
	io.ReaderAt
	file     io.Closer // nil once it has been read into memory
	trailer  trailer
	manifest []byte
	files    Files
	refs     atomic.Int32
}

func (t *topFile) retain() *topFile {
	if t != nil {
		t.refs.Add(1)
	}
	return t
}

func (t *topFile) release() {
	if t != nil && t.refs.Add(-1) == 0 && t.file != nil {
		t.file.Close()
	}
}

func (t *topFile) read(off, length int64) ([]byte, error) {
	b := make([]byte, length)
	n, err := t.ReadAt(b, off)
	if n == len(b) {
		return b, nil
	}
	if errors.Is(err, io.EOF) {
		err = corrupt("the index is cut short")
	}
	return nil, err
}

func (t *topFile) checkSum() error {
	h := xxh3.New()
	_, err := io.CopyBuffer(h, io.NewSectionReader(t, 0, t.trailer.Size), make([]byte, 64<<10))
	if err == nil && h.Sum64() != t.trailer.Sum {
		return corrupt("the index fails its checksum")
	}
	return err
}

// parse reads the trailer and the manifest, and returns the position.
func (t *topFile) parse(size int64) (at Position, err error) {
	if size <= trailerSize {
		return at, corrupt("the index is cut short")
	}
	b, err := t.read(size-trailerSize, trailerSize)
	if err != nil {
		return at, err
	}
	_, _ = binary.Decode(b, binary.LittleEndian, &t.trailer) // b has its size
	if t.trailer.Magic != trailerMagic || t.trailer.Size != size-trailerSize || !sumHolds(b) {
		return at, corrupt("the index has no valid trailer")
	}
	if t.trailer.Position != layeredMark {
		return t.trailer.Position, nil
	}
	if size <= smallTop && t.file != nil {
		whole, err := t.read(0, size)
		if err != nil {
			return at, err
		}
		t.file.Close()
		t.ReaderAt, t.file = bytes.NewReader(whole), nil
		if err := t.checkSum(); err != nil {
			return at, err
		}
	}
	length := t.trailer.Manifest
	if length < int64(positionSize+4) || length > min(t.trailer.Size, maxManifest) {
		return at, corrupt("the index has no valid trailer")
	}
	if b, err = t.read(t.trailer.Size-length, length); err != nil || !sumHolds(b) {
		return at, cmp.Or(err, corrupt("the index's list of files fails its checksum"))
	}
	t.manifest = b[:len(b)-positionSize-4]
	_, err = binary.Decode(b[len(t.manifest):], binary.LittleEndian, &at)
	return at, err
}

// OpenIn opens the index that was saved in files under a name. Unless it is
// Outdated it is ready for queries, which check each page that they read.
func OpenIn(files Files, name string) (*Index, error) {
	file, size, err := files.Open(name)
	if err != nil {
		return nil, err
	}
	return open(&topFile{ReaderAt: file, file: file, files: files}, size)
}

func open(top *topFile, size int64) (_ *Index, err error) {
	x := newIndex(layers.New(nil))
	x.top = top.retain()
	if x.position, err = x.top.parse(size); err == nil && !x.Outdated() {
		err = x.attach()
	}
	if err != nil {
		x.Close()
		return nil, err
	}
	return x, nil
}

func (x *Index) attach() error {
	db, err := layers.Open(x.top.files, x.top.manifest, x.top.ReaderAt)
	if err != nil {
		return err
	}
	x.db = db
	return x.loadSummary()
}

// Segments returns the names of the other files that a saved index consists of.
func (x *Index) Segments() []string {
	if x.top == nil || x.isDraft {
		return nil
	}
	return layers.Names(x.top.manifest)
}

// Save publishes a draft in files under a name, and returns it opened. It leaves
// the segments that only the name's former index needs. The draft is closed whatever happens.
func (x *Index) Save(files Files, name string, at Position) (*Index, error) {
	defer x.Close()
	var top bytes.Buffer
	err := x.db.Save(files, func(start, manifest []byte) error {
		sum := xxh3.New()
		_, _ = io.MultiWriter(&top, sum).Write(start)
		_ = endTop(&top, sum, int64(len(start)), manifest, at) // a buffer takes anything
		return files.Put(name, top.Bytes())
	})
	if err != nil {
		return nil, err
	}
	// It is not opened by its name, which in a cache another process may have taken already.
	return open(&topFile{ReaderAt: bytes.NewReader(top.Bytes()), files: files}, int64(top.Len()))
}
