package read

import (
	"context"
	"sync"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// A file that has been read in sequence for this long is read ahead, by as much
// again, up to maxWindow. The kernel has several requests under way, which arrive
// out of order by as many as disorder.
const (
	sequenceAfter = 256 << 10
	maxWindow     = 3 << 20
	disorder      = 6
)

// stream follows the reads of one file.
type stream struct {
	mu         sync.Mutex
	end, run   int64    // of the furthest read, and the bytes read in sequence up to there
	slack      int64    // how far from the end a read may start and still be in sequence
	prefetched int      // extents before this one have been asked for
	trails     []*trail // of those, in order
}

// census counts the streams that have been read lately.
type census struct {
	mu        sync.Mutex
	now, last map[*stream]bool
	since     time.Time
}

func (c *census) count(s *stream) int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.since) > time.Second/4 {
		c.now, c.last, c.since = map[*stream]bool{}, c.now, time.Now()
	}
	c.now[s] = true
	return int64(max(len(c.now), len(c.last)))
}

// trail is what is in the cache for one chunk and no later one. A copy will not come
// back to it, and dropping it lets the next chunk reuse memory that is still warm.
type trail struct {
	end  int64 // of the chunk, in its file
	mu   sync.Mutex
	keys []key
}

type trailKey struct{}

// noteOnTrail adds k to the trail of the chunk that is being read ahead, if one is.
func noteOnTrail(ctx context.Context, k key) {
	if t, ok := ctx.Value(trailKey{}).(*trail); ok {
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
		s.end, s.run, s.slack, s.prefetched, s.trails = 0, 0, 0, 0, nil
	}
	s.end, s.run = max(s.end, end), s.run+end-start
	for ; len(s.trails) > 0 && s.trails[0].end < start-s.slack; s.trails = s.trails[1:] {
		t := s.trails[0]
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
			t := &trail{end: e.End}
			if !f.reader.prefetch(v, e.Chunk, t) {
				return
			}
			s.trails = append(s.trails, t)
		}
	}
}

// prefetch brings a chunk into the cache in the background, unless too many are
// on their way. A failure is left for the read that needs the chunk.
func (r *Reader) prefetch(v *repo.View, id uint64, t *trail) bool {
	select {
	case r.ahead <- struct{}{}:
	default:
		return false
	}
	v.Retain()
	go func() {
		if data, err := r.ChunkByID(context.WithValue(r.background, trailKey{}, t), v.Index, id); err == nil {
			data.Release()
		}
		v.Release()
		<-r.ahead
	}()
	return true
}
