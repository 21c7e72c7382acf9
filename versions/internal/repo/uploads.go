package repo

import (
	"bufio"
	"encoding/binary"
	"io"
	"os"
	"sync"

	"github.com/zeebo/xxh3"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/repo/cache"
)

// The cache file in which a writer notes each pack before it stores it. A writer
// that ends well removes the file. So if it is there, the store may hold packs that
// the log does not know, and the file says what is in them. A note is a 32-bit
// length, a 64-bit XXH3, and an encoded change with the pack and its chunks.
const (
	uploadsName = "uploads"
	noteHeader  = 4 + 8
	maxNote     = 4 << 20
)

// uploads keeps that file. A failure costs only time or space, so none is reported.
type uploads struct {
	cache *cache.Dir

	mu   sync.Mutex
	file *os.File
	keep bool // the next backup should compare the store's packs with the log
}

func (u *uploads) begin(c *cache.Dir) {
	_, err := os.Lstat(c.Path(uploadsName))
	u.cache, u.keep = c, err == nil
}

func (u *uploads) write(data []byte) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.file == nil {
		if _, err := u.cache.Writable(); err != nil {
			return
		}
		file, err := os.OpenFile(u.cache.Path(uploadsName), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
		if err != nil {
			return
		}
		u.file = file
		_ = file.Truncate(eachNote(file, func([]byte) {})) // a torn note would hide all after it
	}
	_, _ = u.file.Write(data)
}

func (u *uploads) note(p *pack.Written) {
	chunks, err := p.Chunks()
	if err != nil {
		return
	}
	note := (&index.Change{Packs: []index.Pack{p.Pack}, Chunks: chunks}).Encode(make([]byte, noteHeader))
	binary.LittleEndian.PutUint32(note, uint32(len(note)-noteHeader))
	binary.LittleEndian.PutUint64(note[4:], xxh3.Hash(note[noteHeader:]))
	u.write(note)
}

// eachNote reads notes up to the first that is not whole, and returns their length.
func eachNote(from io.Reader, visit func([]byte)) (length int64) {
	r, header := bufio.NewReader(from), make([]byte, noteHeader)
	for {
		_, err := io.ReadFull(r, header)
		size := binary.LittleEndian.Uint32(header)
		if err != nil || size > maxNote {
			return length
		}
		note := make([]byte, size)
		if _, err := io.ReadFull(r, note); err != nil || xxh3.Hash(note) != binary.LittleEndian.Uint64(header[4:]) {
			return length
		}
		visit(note)
		length += noteHeader + int64(size)
	}
}

func (u *uploads) askForSurvey() {
	u.write(nil)
	u.surveyed(false)
}

// surveyed records whether a survey has left nothing to be done.
func (u *uploads) surveyed(done bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.keep = !done
}

func (u *uploads) finish() {
	if !u.keep {
		u.cache.Remove(uploadsName)
	}
}

func (u *uploads) close() {
	if u.file != nil {
		u.file.Close()
	}
}

// SurveyDue reports whether a backup should list the packs: there is reason to think
// that some are lost or left over, or they are so few and near that it costs nothing.
func (w *Writer) SurveyDue() bool {
	w.uploads.mu.Lock()
	defer w.uploads.mu.Unlock()
	return w.uploads.keep || len(w.Index.Points()) == 0 || w.Local() && w.Index.Totals().Packs <= packsPerRequest
}

// EachUpload calls visit for each pack that an interrupted writer on this machine
// was about to store. A chunk that the store knew then comes without hash and size.
func (w *Writer) EachUpload(visit func(index.Pack, []index.Chunk)) {
	file, err := os.Open(w.cache.Path(uploadsName))
	if err != nil {
		return
	}
	defer file.Close()
	eachNote(file, func(note []byte) {
		if c, err := index.DecodeChange(note); err == nil && len(c.Packs) == 1 {
			visit(c.Packs[0], c.Chunks)
		}
	})
}

// AskForSurvey makes SurveyDue true.
func (w *Writer) AskForSurvey() { w.uploads.surveyed(false) }
