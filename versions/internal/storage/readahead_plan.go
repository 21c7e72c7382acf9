package storage

import (
	"context"
	"sort"
	"time"
)

const (
	firstWindow = 1 << 20 // fetched at the second miss; it doubles with each further one
	maxWindow   = 4 << 20
	aheadAfter  = 512 << 10 // bytes served from a file before fetching in the background
	aheadFactor = 8         // bytes fetched ahead for each byte served
	maxAhead    = 8 << 20
	aheadPiece  = 2 << 20 // of one background fetch
	maxRunning  = 16      // fetches, beyond which none starts in the background
	streamAfter = 4 << 20 // bytes served from a file that make its reader a streaming one

	runPause    = 30 * time.Second // between two reads of a file, ends a run
	streamPause = 3 * time.Second  // between two files, ends a stream
)

// plan returns spans that cover [off, end), starting the fetches that this takes
// and those that it suggests. It returns nil if the read must bypass the cache.
func (r *ReadAhead) plan(name string, size, off, end int64) []*span {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil
	}
	f := r.files[name]
	if f != nil && f.size != size {
		r.forget(f)
		f = nil
	}
	if f == nil {
		f = &cachedFile{name: name, size: size}
		f.ctx, f.cancel = context.WithCancel(context.Background())
		r.files[name] = f
	}
	now := time.Now()
	if now.Sub(f.last) > runPause {
		f.restart()
		if f.eager = now.Sub(r.streamed) < streamPause; f.eager {
			r.streamed = time.Time{}
		}
	}
	f.last = now
	if f.served < streamAfter && f.served+end-off >= streamAfter {
		r.streamed = now
	}

	if f.served == 0 {
		f.since = r.served
	}
	spans := r.cover(f, off, end)
	if (f.eager || f.served >= aheadAfter) && r.share(f) >= min(aheadAfter, r.budget/4) {
		r.fetchAhead(f, end)
	}
	f.served += end - off
	r.served += end - off
	if len(f.spans) == 0 {
		r.forget(f)
	}
	r.trim()
	return spans
}

// share returns how far a file may be read ahead: by as much as will be read from it, at
// its present pace, while a third of the budget is read from all files together.
func (r *ReadAhead) share(f *cachedFile) int64 {
	return int64(float64(r.budget/3) * float64(f.served+1) / float64(r.served-f.since+1))
}

func (r *ReadAhead) cover(f *cachedFile, off, end int64) []*span {
	var spans []*span
	var window int64
	if f.misses > 0 {
		window = min(firstWindow<<min(f.misses-1, 8), maxWindow, r.budget/8, r.share(f))
	}
	missed := false
	for at := off; at < end; {
		s, low, high := f.find(at)
		if s == nil {
			missed = true
			start, stop := widen(at, end, low, high, window)
			if s = r.fetch(f, start, stop); s == nil {
				return nil
			}
		} else if s.idle != nil {
			r.idle.MoveToFront(s.idle)
		}
		s.served += min(end, s.end) - at
		spans, at = append(spans, s), s.end
	}
	if missed {
		f.misses++
	}
	return spans
}

// widen grows [start, end) to about window bytes inside the gap [low, high):
// mostly forwards, since reads are only roughly in order, and backwards as far
// as the way forwards is blocked. It leaves no sliver of the gap on either side.
func widen(start, end, low, high, window int64) (int64, int64) {
	slack := window / 4
	if end = max(end, start+window); high-end <= slack {
		end = high
	}
	if start = min(start-slack, end-window); start-low <= slack {
		start = low
	}
	return start, end
}

// fetchAhead fetches what is missing soon after offset from.
func (r *ReadAhead) fetchAhead(f *cachedFile, from int64) {
	distance := min(maxAhead, r.budget/4, r.share(f))
	piece := min(aheadPiece, distance/4)
	if !f.eager {
		distance = min(distance, f.served*aheadFactor)
	}
	for at := from; at < min(from+distance, f.size) && r.running < maxRunning && piece > 0; {
		s, _, high := f.find(at)
		if s == nil {
			start, end := widen(at, at, at, high, piece)
			if s = r.fetch(f, start, end); s == nil {
				return
			}
		}
		at = s.end
	}
}

func (f *cachedFile) restart() { f.misses, f.served, f.eager = 0, 0, false }

// search returns the index of the first span that ends after off.
func (f *cachedFile) search(off int64) int {
	return sort.Search(len(f.spans), func(i int) bool { return f.spans[i].end > off })
}

// find returns the span that holds off, or else the gap around it.
func (f *cachedFile) find(off int64) (s *span, low, high int64) {
	i := f.search(off)
	high = f.size
	if i < len(f.spans) {
		if high = f.spans[i].start; high <= off {
			return f.spans[i], 0, 0
		}
	}
	if i > 0 {
		low = f.spans[i-1].end
	}
	return nil, low, high
}
