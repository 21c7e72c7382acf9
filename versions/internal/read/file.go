package read

import (
	"context"
	"io"
	"sort"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Extent is one chunk of a file, or a hole if Chunk is 0.
type Extent struct {
	Start, End int64
	Chunk      uint64
}

// Layout returns where each chunk and hole of a file lies.
func Layout(x *index.Index, content index.Content, size int64) ([]Extent, error) {
	var extents []Extent
	var at int64
	fits := func(n int64, chunk uint64) bool {
		if n > size-at {
			return false
		}
		extents, at = append(extents, Extent{Start: at, End: at + n, Chunk: chunk}), at+n
		return true
	}
	mismatch := func() error { return fault.Damaged("a file's chunks do not add up to its size") }
	for run := range content.Runs() {
		if run.Hole > 0 && !fits(run.Hole, 0) {
			return nil, mismatch()
		}
		for id := run.First; id < run.First+run.Count; id++ {
			c, err := Lookup(x, id)
			if err != nil {
				return nil, err
			}
			if !fits(int64(c.Size), id) {
				return nil, mismatch()
			}
		}
	}
	if at != size {
		return nil, mismatch()
	}
	return extents, nil
}

// File reads one version of a file. It holds on to no view, so it outlives
// backups and prunes. It is safe for concurrent use and needs no closing.
type File struct {
	reader  *Reader
	Extents []Extent
	Size    int64

	stream stream
}

// Open prepares to read a regular file. It touches no file data.
func (r *Reader) Open(x *index.Index, s *index.State) (*File, error) {
	extents, err := Layout(x, s.Content, s.Size)
	if err != nil {
		return nil, err
	}
	return &File{reader: r, Extents: extents, Size: s.Size}, nil
}

// Find returns the index of the extent that holds an offset.
func (f *File) Find(off int64) int {
	return sort.Search(len(f.Extents), func(i int) bool { return f.Extents[i].End > off })
}

// ReadAt is io.ReaderAt's, except that any error but io.EOF comes with a count of 0.
func (f *File) ReadAt(ctx context.Context, p []byte, off int64) (int, error) {
	if off < 0 || off >= f.Size {
		return 0, io.EOF
	}
	var end error
	if int64(len(p)) > f.Size-off {
		p, end = p[:f.Size-off], io.EOF
	}
	err := f.reader.repo.Retry(ctx, fault.Is, func(v *repo.View) error {
		first := f.Find(off)
		f.readAhead(v, first, off, off+int64(len(p)))
		for i, rest := first, p; len(rest) > 0; i++ {
			e := f.Extents[i]
			skip := max(0, off-e.Start)
			n := min(int64(len(rest)), e.End-e.Start-skip)
			if e.Chunk == 0 {
				clear(rest[:n])
			} else if err := f.reader.copyOut(ctx, v.Index, e, rest[:n], skip); err != nil {
				return err
			}
			rest = rest[n:]
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	return len(p), end
}

func (r *Reader) copyOut(ctx context.Context, x *index.Index, e Extent, p []byte, skip int64) error {
	data, err := r.ChunkByID(ctx, x, e.Chunk)
	if err != nil {
		return err
	}
	defer data.Release()
	if int64(len(data.Bytes)) != e.End-e.Start {
		return fault.Damaged("a chunk has changed its size")
	}
	copy(p, data.Bytes[skip:])
	return nil
}
