package read

import (
	"context"
	"fmt"
	"slices"
	"sort"
	"sync"

	"github.com/yesterfs/yesterfs/delta"
	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

// A writer keeps chains far shorter than this, so a longer one is a cycle.
const maxDepth = 256

// Source is the ranges of one chunk that another is made from. In each match,
// Base is the offset in Chunk and Target the offset in the chunk that is wanted.
type Source struct {
	Chunk   index.Chunk
	Matches []delta.Match
}

// tracer follows ranges down a chain of deltas, one step at a time. That composes
// the deltas: no chunk in between is ever built, and a base that holds none of
// the wanted bytes is never read.
type tracer struct {
	level, next []Source
	delta       delta.Delta
}

var tracers = sync.Pool{New: func() any { return new(tracer) }}

// Rebuild fills out with a chunk that is stored as a delta, and checks its hash.
func (r *Reader) Rebuild(ctx context.Context, x *index.Index, c *index.Chunk, out []byte) error {
	err := r.trace(ctx, x, c, out, func(s *Source) (bool, error) {
		if s.Chunk.IsDelta() {
			return false, nil
		}
		data, err := r.Item(ctx, x, &s.Chunk.Form)
		if err != nil {
			return true, err
		}
		for _, m := range s.Matches {
			copy(out[m.Target:m.Target+m.Len], data.Bytes[m.Base:])
		}
		data.Release()
		return true, nil
	})
	if err == nil && r.repo.Keys.Hash(out) != c.Hash {
		err = fault.Damaged(fmt.Sprintf("chunk %d does not match its hash", c.ID))
	}
	return err
}

// Compose follows a delta through the bases that are not to stay, and returns
// where its bytes lie in those that are.
func (r *Reader) Compose(ctx context.Context, x *index.Index, c *index.Chunk, stays func(id uint64) bool) ([]Source, error) {
	var sources []Source
	err := r.trace(ctx, x, c, nil, func(s *Source) (bool, error) {
		if s.Chunk.ID == c.ID || !stays(s.Chunk.ID) {
			return !s.Chunk.IsDelta(), nil
		}
		sources = append(sources, Source{Chunk: s.Chunk, Matches: slices.Clone(s.Matches)})
		return true, nil
	})
	return sources, err
}

// trace copies the literals that c needs into out, if that is not nil. It offers
// each chunk that it reaches to leaf, and goes on through those that leaf declines.
func (r *Reader) trace(ctx context.Context, x *index.Index, c *index.Chunk, out []byte, leaf func(*Source) (bool, error)) error {
	t := tracers.Get().(*tracer)
	defer tracers.Put(t)
	t.next = t.next[:0]
	first := t.add(*c)
	t.next[first].Matches = append(t.next[first].Matches, delta.Match{Len: int(c.Size)})
	for depth := 0; len(t.next) > 0; depth++ {
		if depth > maxDepth {
			return fault.Damaged(fmt.Sprintf("the chain of chunk %d does not end", c.ID))
		}
		t.level, t.next = t.next, t.level[:0]
		for i := range t.level {
			s := &t.level[i]
			if len(s.Matches) == 0 {
				continue
			}
			done, err := leaf(s)
			if err == nil && !done {
				err = t.step(ctx, r, x, s, out)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// add makes room for a chunk on the next level, reusing old memory.
func (t *tracer) add(c index.Chunk) int {
	n := len(t.next)
	t.next = slices.Grow(t.next, 1)[:n+1]
	t.next[n] = Source{Chunk: c, Matches: t.next[n].Matches[:0]}
	return n
}

// step passes the wanted ranges of one delta on to its bases.
func (t *tracer) step(ctx context.Context, r *Reader, x *index.Index, s *Source, out []byte) error {
	var slots [index.MaxBases]int
	var starts [index.MaxBases + 1]int
	for i, id := range s.Chunk.Bases {
		slots[i] = slices.IndexFunc(t.next, func(s Source) bool { return s.Chunk.ID == id })
		if slots[i] < 0 {
			base, err := Lookup(x, id)
			if err != nil {
				return err
			}
			slots[i] = t.add(base)
		}
		starts[i+1] = starts[i] + int(t.next[slots[i]].Chunk.Size)
	}
	item, err := r.Item(ctx, x, &s.Chunk.Form)
	if err != nil {
		return err
	}
	defer item.Release()
	d := &t.delta
	if err := d.Decode(item.Bytes, index.MaxBases*index.MaxChunk); err != nil {
		return fault.Classify(err)
	}
	if d.Size != int(s.Chunk.Size) || d.BaseSize != starts[len(s.Chunk.Bases)] {
		return fault.Damaged(fmt.Sprintf("the delta of chunk %d does not fit its bases", s.Chunk.ID))
	}
	// The wanted ranges mostly ascend, so a cursor finds their ops without a search.
	ops, cursor := d.Ops, 0
	for _, want := range s.Matches {
		if op := &ops[cursor]; want.Base < op.At || want.Base > op.At+op.Len {
			cursor = sort.Search(len(ops), func(i int) bool { return ops[i].At+ops[i].Len > want.Base })
		}
		for want.Len > 0 {
			op := &ops[cursor]
			skip := want.Base - op.At
			n := min(want.Len, op.Len-skip)
			if n == 0 {
				cursor++
				continue
			}
			if op.Data == nil {
				from, i := op.From+skip, 0
				for from >= starts[i+1] {
					i++
				}
				n = min(n, starts[i+1]-from)
				base := &t.next[slots[i]]
				base.Matches = append(base.Matches, delta.Match{Base: from - starts[i], Target: want.Target, Len: n})
			} else if out != nil {
				copy(out[want.Target:], op.Data[skip:skip+n])
			}
			want = delta.Match{Base: want.Base + n, Target: want.Target + n, Len: want.Len - n}
		}
	}
	return nil
}
