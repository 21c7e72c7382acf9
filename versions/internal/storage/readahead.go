package storage

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync"
	"time"
)

// ReadAhead is a bounded cache in front of a slow [Backend], for files that
// never change. It may be used concurrently.
//
// The first miss in a file fetches only what is asked for. Later misses fetch a
// growing window around it, and a reader that uses what was fetched has the next
// bytes fetched in the background. A reader that streams through one file is
// expected to do so in the next as well. Files that are read by turns, as along a chain
// of deltas, share the budget, so that none pushes out what another has yet to use.
type ReadAhead struct {
	backend Backend
	budget  int64
	fetches sync.WaitGroup

	mu       sync.Mutex
	files    map[string]*cachedFile
	idle     list.List // of fetched *span, the latest used first
	used     int64     // the cost of all spans
	pinned   int64     // the cost of those being fetched
	running  int
	served   int64     // the bytes read from all files
	streamed time.Time // when a reader last proved to be streaming
	closed   bool
}

type cachedFile struct {
	name   string
	size   int64
	ctx    context.Context // of its fetches, which outlive the read that began them
	cancel context.CancelFunc
	spans  []*span // sorted and disjoint

	// The current run of reads.
	misses int
	served int64
	since  int64 // what had been served from all files when it began
	eager  bool  // it continues a stream
	last   time.Time
}

// span is a range of a file that is cached or on its way.
type span struct {
	file       *cachedFile
	start, end int64
	done       chan struct{} // closed once data and err are set
	data       []byte
	err        error

	served int64
	idle   *list.Element // nil while it is fetched
}

// NewReadAhead returns a cache of at most budget bytes. It reads ahead by up to
// a quarter of that, so it takes 32 MiB to work at full speed.
func NewReadAhead(b Backend, budget int64) *ReadAhead {
	return &ReadAhead{backend: b, budget: budget, files: map[string]*cachedFile{}}
}

// ReadAt is [Backend.ReadAt] for a file of the given size.
func (r *ReadAhead) ReadAt(ctx context.Context, name string, size int64, p []byte, off int64) error {
	if off < 0 || off > size || int64(len(p)) > size-off {
		return fmt.Errorf("read %d bytes at %d of %s, which has %d: %w", len(p), off, name, size, io.ErrUnexpectedEOF)
	}
	if err := ctx.Err(); err != nil || len(p) == 0 {
		return err
	}
	end := off + int64(len(p))
	spans := r.plan(name, size, off, end)
	if spans == nil {
		return r.backend.ReadAt(ctx, name, p, off)
	}
	for _, s := range spans {
		select {
		case <-s.done:
		case <-ctx.Done():
			return ctx.Err()
		}
		switch {
		case s.err == nil:
			from := max(off, s.start)
			copy(p[from-off:], s.data[from-s.start:])
		case errors.Is(s.err, fs.ErrNotExist), off <= s.start && s.end <= end && !errors.Is(s.err, context.Canceled):
			return s.err
		default:
			// Damage beside the wanted bytes must not hide them.
			return r.backend.ReadAt(ctx, name, p, off)
		}
	}
	return nil
}

// Forget drops what is cached of a file, and stops fetching it.
func (r *ReadAhead) Forget(name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if f := r.files[name]; f != nil {
		r.forget(f)
	}
}

// ForgetAll is Forget for every file.
func (r *ReadAhead) ForgetAll() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, f := range r.files {
		r.forget(f)
	}
}

// Close empties the cache and waits for its fetches to stop. It leaves the
// backend open, and later reads go straight there.
func (r *ReadAhead) Close() {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	r.ForgetAll()
	r.fetches.Wait()
}

func (r *ReadAhead) forget(f *cachedFile) {
	for _, s := range f.spans {
		if s.idle != nil {
			r.idle.Remove(s.idle)
			r.used -= s.cost()
		}
	}
	f.spans = nil
	f.cancel()
	delete(r.files, f.name)
}

// spanOverhead is charged for the bookkeeping of each span.
const spanOverhead = 512

func (s *span) cost() int64 { return s.end - s.start + spanOverhead }

// fetch starts to fetch a range that no span covers, if the budget has room.
// The caller trims the cache afterwards.
func (r *ReadAhead) fetch(f *cachedFile, start, end int64) *span {
	s := &span{file: f, start: start, end: end, done: make(chan struct{})}
	if r.pinned+s.cost() > r.budget {
		return nil
	}
	f.spans = slices.Insert(f.spans, f.search(start), s)
	r.used += s.cost()
	r.pinned += s.cost()
	r.running++
	r.fetches.Go(func() {
		defer close(s.done)
		s.data = make([]byte, end-start)
		s.err = r.backend.ReadAt(f.ctx, f.name, s.data, start)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.pinned -= s.cost()
		r.running--
		switch {
		case f.ctx.Err() != nil: // forgotten
			r.used -= s.cost()
		case s.err != nil:
			f.restart()
			r.drop(s)
		default:
			s.idle = r.idle.PushFront(s)
		}
	})
	return s
}

// trim evicts spans until the budget holds.
func (r *ReadAhead) trim() {
	for r.used > r.budget {
		s := r.idle.Remove(r.idle.Back()).(*span)
		if s.served < (s.end-s.start)/4 {
			s.file.restart() // reading ahead in this file does not pay
		}
		r.drop(s)
	}
}

func (r *ReadAhead) drop(s *span) {
	f := s.file
	i := f.search(s.start)
	f.spans = slices.Delete(f.spans, i, i+1)
	r.used -= s.cost()
	if len(f.spans) == 0 {
		r.forget(f)
	}
}
