package read

import (
	"context"
	"sync"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Once sequenceAfter bytes of a file have been read in sequence, it is read ahead by as
// much as has been read, up to maxWindow. The kernel has several requests under way, so
// a read still counts as sequential if it is up to disorder requests early or late.
const (
	sequenceAfter = 256 << 10
	maxWindow     = 3 << 20
	disorder      = 6
)

// stream follows the reads of one file.
type stream struct {
	mu         sync.Mutex
	end, run   int64              // of the furthest read, and the bytes read in sequence up to there
	slack      int64              // how far from the end a read may start and still be in sequence
	prefetched int                // extents before this one have been asked for
	chunks     []*prefetchedChunk // those that the reader has not passed yet, in order
}

// activeStreams counts the streams that have been read in the last half second or so.
type activeStreams struct {
	mu        sync.Mutex
	now, last map[*stream]bool
	since     time.Time
}

func (c *activeStreams) count(s *stream) int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.since) > time.Second/4 {
		c.now, c.last, c.since = map[*stream]bool{}, c.now, time.Now()
	}
	c.now[s] = true
	return int64(max(len(c.now), len(c.last)))
}

// prefetchedChunk lists the cache entries that one chunk needed and no later chunk
// does. A sequential reader will not come back to them, and dropping them lets the
// next chunk reuse memory that is still in the processor's cache.
type prefetchedChunk struct {
	end  int64 // of the chunk, in its file
	mu   sync.Mutex
	keys []key
}

type prefetchKey struct{}

// dropWhenPassed adds k to the entries of the chunk that is being read ahead, if one is.
func dropWhenPassed(ctx context.Context, k key) {
	if t, ok := ctx.Value(prefetchKey{}).(*prefetchedChunk); ok {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.keys = append(t.keys, k)
	}
}

// readAhead starts on the other chunks of this read, and on those that the next
// reads will probably want, so that every core decodes.
func (f *File) readAhead(v *repo.View, first int, start, end int64) {
	if len(f.Extents) < 2 {
		return
	}
	s, cache := &f.stream, f.reader.cache
	s.mu.Lock()
	defer s.mu.Unlock()
	s.slack = max(s.slack, disorder*(end-start), sequenceAfter)
	if start < s.end-s.slack || start > s.end+s.slack {
		s.end, s.run, s.slack, s.prefetched, s.chunks = 0, 0, 0, 0, nil
	}
	s.end, s.run = max(s.end, end), s.run+end-start
	passed := start - s.slack
	if end == f.Size {
		passed = start - sequenceAfter // No later read will drop the rest.
	}
	for ; len(s.chunks) > 0 && s.chunks[0].end < passed; s.chunks = s.chunks[1:] {
		t := s.chunks[0]
		t.mu.Lock()
		cache.drop(t.keys)
		t.mu.Unlock()
	}
	limit := end
	if s.run > sequenceAfter {
		// What one stream reads ahead must not push out what another has yet to use.
		limit += min(s.run, maxWindow, cache.budget/8/f.reader.streams.count(s))
	}
	if cache.budget < 4*(limit-start) {
		return
	}
	for s.prefetched = max(s.prefetched, first+1); s.prefetched < len(f.Extents); s.prefetched++ {
		e := f.Extents[s.prefetched]
		if e.Start >= limit {
			return
		}
		if e.Chunk != 0 {
			t := &prefetchedChunk{end: e.End}
			if !f.reader.prefetch(v, e.Chunk, t) {
				return
			}
			s.chunks = append(s.chunks, t)
		}
	}
}

// prefetch brings a chunk into the cache in the background, unless too many are
// on their way. A failure is left for the read that needs the chunk.
func (r *Reader) prefetch(v *repo.View, id uint64, t *prefetchedChunk) bool {
	select {
	case r.ahead <- struct{}{}:
	default:
		return false
	}
	v.Retain()
	go func() {
		if data, err := r.ChunkByID(context.WithValue(r.background, prefetchKey{}, t), v.Index, id); err == nil {
			data.Release()
		}
		v.Release()
		<-r.ahead
	}()
	return true
}
