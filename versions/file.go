package versions

import (
	"context"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// File reads one version of a regular file, rebuilding only what is asked for.
// Backups and prunes do not disturb it; if its own version is pruned, a read
// gives the right bytes or an error. It is safe for concurrent use, and needs no
// closing. It takes 24 bytes of memory for each 128 KiB of the file.
type File struct{ file *read.File }

// OpenFile prepares to read a regular file. It touches no file data.
func (s *Store) OpenFile(ctx context.Context, e *Entry) (*File, error) {
	var f File
	err := s.query(ctx, func(x *index.Index) (err error) {
		f.file, err = s.reader.Open(x, &index.State{Content: e.content, Size: e.Size})
		return err
	})
	if err != nil {
		return nil, err
	}
	return &f, nil
}

// ReadAt is like io.ReaderAt's, and reads ahead when it is called in sequence.
// Any error but io.EOF comes with a count of 0.
func (f *File) ReadAt(ctx context.Context, p []byte, off int64) (int, error) {
	return f.file.ReadAt(ctx, p, off)
}

// NextData returns the first offset from off on that is not in a hole, or the
// file's size if there is none.
func (f *File) NextData(off int64) int64 { return f.next(off, false) }

// NextHole returns the first offset from off on that is in a hole, or the file's size.
func (f *File) NextHole(off int64) int64 { return f.next(off, true) }

func (f *File) next(off int64, hole bool) int64 {
	for _, e := range f.file.Extents[f.file.Find(off):] {
		if (e.Chunk == 0) == hole {
			return max(off, e.Start)
		}
	}
	return f.file.Size
}

// Idle frees the memory that reading has filled, and hangs up on a centre if no person
// is needed to connect again. The store stays usable.
func (s *Store) Idle() {
	s.reader.DropCache()
	index.DropCache()
	if hangUp := s.repo.Backend.Properties().HangUp; hangUp != nil {
		hangUp()
	}
}
