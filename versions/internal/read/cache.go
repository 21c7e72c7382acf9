package read

import (
	"context"
	"errors"
	"math"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// buffer is reference-counted memory, which is reused when its last user is done.
type buffer struct {
	data   []byte // a part of memory
	memory []byte
	class  int
	refs   atomic.Int32
}

const classStep = 4 << 10

var pools [2 * pack.MaxFrame / classStep]sync.Pool

// newBuffer rounds sizes up by as much as a quarter, so that few pools serve all.
func newBuffer(size int) *buffer {
	class := (size + seal.Slack + classStep - 1) / classStep
	if spare := bits.Len(uint(class)) - 3; spare > 0 {
		class = (class + 1<<spare - 1) >> spare << spare
	}
	b, _ := pools[class].Get().(*buffer)
	if b == nil {
		b = &buffer{memory: make([]byte, class*classStep), class: class}
	}
	b.data = b.memory[:size]
	b.refs.Store(1)
	return b
}

func (b *buffer) release() {
	if b.refs.Add(-1) == 0 {
		pools[b.class].Put(b)
	}
}

// key is the hash of a rebuilt chunk, or a pack's salt and a frame's place. It
// means the same in every view.
type key [32]byte

type loading struct {
	done chan struct{}
	err  error
}

// cache holds decoded frames and rebuilt chunks, up to a number of bytes. A frame
// that many chunks share is far likelier to be wanted again than one chunk's own
// bytes, so those give way first, down to a quarter of the cache.
type cache struct {
	mu          sync.Mutex
	shared, own lruList
	loads       map[key]*loading
	budget      int64
}

// lruList is one of the cache's two lists, with the bytes that it holds.
type lruList struct {
	*simplelru.LRU[key, *buffer]
	used int64
}

func newCache(budget int64) *cache {
	c := &cache{budget: budget, loads: map[key]*loading{}}
	for _, s := range []*lruList{&c.shared, &c.own} {
		s.LRU, _ = simplelru.NewLRU(math.MaxInt, func(_ key, b *buffer) { // fails only for a size of 0
			s.used -= int64(len(b.memory))
			b.release()
		})
	}
	return c
}

func (c *cache) add(s *lruList, k key, b *buffer) {
	b.refs.Add(1)
	s.Add(k, b)
	for s.used += int64(len(b.memory)); c.shared.used+c.own.used > c.budget; {
		if c.own.used > c.budget/4 {
			c.own.RemoveOldest()
		} else {
			c.shared.RemoveOldest()
		}
	}
}

// get returns the buffer for k, which the caller releases. Callers that miss
// together share one call of load.
func (c *cache) get(ctx context.Context, s *lruList, k key, load func() (*buffer, error)) (*buffer, error) {
	c.mu.Lock()
	for {
		if b, ok := s.Get(k); ok {
			b.refs.Add(1)
			c.mu.Unlock()
			return b, nil
		}
		other := c.loads[k]
		if other == nil {
			break
		}
		c.mu.Unlock()
		select {
		case <-other.done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		// The other caller may have used an older view, or been cancelled, so this
		// one tries for itself. But a link that has dropped would fail it too.
		if err := other.err; err != nil && !fault.Is(err) && !errors.Is(err, context.Canceled) {
			return nil, err
		}
		c.mu.Lock()
	}
	mine := &loading{done: make(chan struct{}), err: context.Canceled}
	c.loads[k] = mine
	c.mu.Unlock()

	var b *buffer
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.loads, k)
		close(mine.done)
		if mine.err == nil {
			c.add(s, k, b)
		}
	}()
	b, mine.err = load()
	return b, mine.err
}

// drop evicts what will not be wanted again.
func (c *cache) drop(keys []key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, k := range keys {
		c.own.Remove(k)
		c.shared.Remove(k)
	}
}
