package command

import (
	"context"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/parity"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Store is an open store.
type Store struct {
	Repo     *repo.Repo
	Reader   *read.Reader
	ChainCap int

	// Writing makes the writers of one process wait for each other, where those of
	// two would be refused.
	Writing sync.Mutex
}

// Close releases the store.
func (s *Store) Close() error {
	s.Reader.Close()
	return s.Repo.Close()
}

// Query runs a function on the current index.
func (s *Store) Query(ctx context.Context, run func(*index.Index) error) error {
	v, err := s.Repo.Acquire(ctx)
	if err != nil {
		return err
	}
	defer v.Release()
	return fault.OfIndex(run(v.Index))
}

// Write runs a function as the store's only writer.
func (s *Store) Write(ctx context.Context, command string, run func(*repo.Writer) error) error {
	s.Writing.Lock()
	defer s.Writing.Unlock()
	return fault.OfIndex(s.Repo.Write(ctx, command, run))
}

// Size returns the bytes in the store's files.
func (s *Store) Size(ctx context.Context) (total int64, err error) {
	for _, dir := range []string{"", journal.Dir, index.SegmentDir, pack.Dir, parity.Dir} {
		files, err := s.Repo.Backend.List(ctx, dir)
		if err != nil {
			return 0, err
		}
		for _, f := range files {
			total += f.Size
		}
	}
	return total, nil
}

// ApproximateSize is Size without the listings.
func (s *Store) ApproximateSize(ctx context.Context) (int64, error) {
	s.Writing.Lock()
	defer s.Writing.Unlock()
	return s.Repo.ApproximateSize(ctx)
}

func (s *Store) recoder(w *repo.Writer, meter *progress.Meter) *recode.Recoder {
	return &recode.Recoder{Writer: w, Reader: s.Reader, Cap: s.ChainCap, Meter: meter}
}
