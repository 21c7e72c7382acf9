package layers

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"github.com/zeebo/xxh3"
)

// Dir is the folder of the segments, within a Files.
const Dir = "index"

// segment is a bbolt database that never changes, followed by a checksum of each
// of its pages. It is a file of its own, or a part of the top file.
type segment struct {
	id     [16]byte // random; it names the file, and seeds the checksums
	pages  int64
	root   uint64  // the page that lists the buckets
	spans  []*span // one for each table that it has records of
	offset int64   // within its file

	refs      atomic.Int32
	home      Files // nil unless it is a file of its own
	temporary bool  // its file goes with its last user

	mu   sync.RWMutex // held for writing while file is replaced
	file io.ReaderAt

	sums  atomic.Pointer[[]byte]
	large atomic.Pointer[cachedPage] // the last page that was too large for the cache
}

const sumSize = 4

func (s *segment) name() string { return Dir + "/" + hex.EncodeToString(s.id[:]) }

// damaged returns an error that names the segment's file, if it has one of its own.
func (s *segment) damaged(how string) error {
	if s.home == nil {
		return corrupt("the index " + how)
	}
	return corrupt(s.name() + " " + how)
}

func (s *segment) size() int64 { return s.pages * (pageSize + sumSize) }

func (s *segment) sum(number int64, data []byte) uint32 {
	return uint32(xxh3.HashSeed(data[:pageSize], binary.LittleEndian.Uint64(s.id[:])+uint64(number)))
}

// open opens the segment's own file, in place of the handle that it has.
func (s *segment) open() error {
	file, size, err := s.home.Open(s.name())
	if err != nil {
		return err
	}
	if size != s.size() {
		file.Close()
		return s.damaged("has the wrong size")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closeFile()
	s.file = file
	return nil
}

func (s *segment) closeFile() {
	if file, ok := s.file.(File); ok && s.home != nil {
		file.Close()
	}
	s.file = closedFile{}
}

type closedFile struct{}

func (closedFile) ReadAt([]byte, int64) (int, error) { return 0, errors.New("the index is closed") }

func (s *segment) release() {
	if s.refs.Add(-1) > 0 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closeFile(); s.temporary {
		_ = s.home.Remove(s.name()) // failing that, the next writer clears it away
	}
}

// read fills p. A handle dies when its drive or share drops, so after a failure
// the file is opened again.
func (s *segment) read(p []byte, off int64) error {
	for tried := false; ; tried = true {
		s.mu.RLock()
		n, err := s.file.ReadAt(p, s.offset+off)
		s.mu.RUnlock()
		switch {
		case n == len(p):
			return nil
		case errors.Is(err, io.EOF):
			return s.damaged("is cut short")
		case tried || s.home == nil || s.open() != nil:
			return err
		}
	}
}

func (s *segment) readSums() ([]byte, error) {
	sums := make([]byte, s.pages*sumSize)
	return sums, s.read(sums, s.pages*pageSize)
}

// readPages fills p with whole pages from a number on, and checks them.
func (s *segment) readPages(p []byte, number int64, sums []byte) error {
	if err := s.read(p, number*pageSize); err != nil {
		return err
	}
	for ; len(p) > 0; p, number = p[pageSize:], number+1 {
		if s.sum(number, p) != binary.LittleEndian.Uint32(sums[number*sumSize:]) {
			return s.damaged("has a page that fails its checksum")
		}
	}
	return nil
}

// copyTo reads and checks the whole segment.
func (s *segment) copyTo(w io.Writer) error {
	sums, err := s.readSums()
	buffer := make([]byte, min(s.pages, 64)*pageSize)
	for number := int64(0); number < s.pages && err == nil; number += 64 {
		pages := buffer[:min(s.pages-number, 64)*pageSize]
		if err = s.readPages(pages, number, sums); err == nil {
			_, err = w.Write(pages)
		}
	}
	if err == nil {
		_, err = w.Write(sums)
	}
	return err
}

// pageCache holds checked pages of all open segments, each in the one slot that
// its number leads to. That bounds the memory of an index, whatever its size.
var pageCache [2048]atomic.Pointer[cachedPage]

const largestCached = 4 * pageSize

type cachedPage struct {
	segment *segment
	number  uint64
	page    page
}

// page returns a checked page, with those that it overflows into.
func (s *segment) page(number uint64) (page, error) {
	slot := &pageCache[(binary.LittleEndian.Uint64(s.id[:])+number)%uint64(len(pageCache))]
	for _, c := range [...]*cachedPage{slot.Load(), s.large.Load()} {
		if c != nil && c.segment == s && c.number == number {
			return c.page, nil
		}
	}
	p, err := s.loadPage(number)
	if err != nil {
		return nil, err
	}
	if len(p) > largestCached {
		slot = &s.large
	}
	slot.Store(&cachedPage{s, number, p})
	return p, nil
}

func (s *segment) loadPage(number uint64) (page, error) {
	if number >= uint64(s.pages) {
		return nil, errPage
	}
	sums := s.sums.Load()
	if sums == nil {
		read, err := s.readSums()
		if err != nil {
			return nil, err
		}
		sums = &read
	}
	p, first := make(page, pageSize), int64(number)
	if err := s.readPages(p, first, *sums); err != nil {
		return nil, err
	}
	s.sums.Store(sums)
	if more := p.overflow(); first+more >= s.pages {
		return nil, errPage
	} else if more > 0 {
		p = append(make(page, 0, (1+more)*pageSize), p...)[:(1+more)*pageSize]
		if err := s.readPages(p[pageSize:], first+1, *sums); err != nil {
			return nil, err
		}
	}
	if !p.valid() {
		return nil, errPage
	}
	return p, nil
}
