package check

import (
	"cmp"
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// Chunks that must be read one by one are gathered up to this many, and sorted so
// that those which need the same frame follow each other.
const window = 128 << 10

// pending is a chunk that is yet to be read, and where the reading will end.
type pending struct {
	id, pack uint64
	frame    uint32
}

func (p pending) compareFrames(q pending) int {
	return cmp.Or(cmp.Compare(p.pack, q.pack), cmp.Compare(p.frame, q.frame))
}

// checkChunks finds the chunks whose own stored form cannot be read. Of those that
// did not pass with their pack, it asks the read path, which alone knows what a user would get.
func (c *Checker) checkChunks(ctx context.Context, reader *read.Reader, set *packSet) error {
	var doubtful []pending
	flush := func() error {
		err := c.readEach(ctx, doubtful, func(chunk *index.Chunk, _ *[]byte) error {
			item, err := reader.Item(ctx, c.Index, &chunk.Form)
			if err != nil {
				return err
			}
			defer item.Release()
			if !c.matches(chunk, item.Bytes) {
				return fault.ErrDamaged
			}
			return nil
		})
		for _, p := range doubtful {
			if c.Bad.Has(p.id) {
				set.whole.Remove(p.pack)
			}
		}
		doubtful = doubtful[:0]
		return err
	}
	i, inUse := 0, false
	err := c.Index.EachChunk(func(chunk *index.Chunk) error {
		if !inUse || set.packs[i].ID != chunk.Pack {
			if i, inUse = findPack(set.packs, chunk.Pack); ctx.Err() != nil {
				return ctx.Err()
			}
		}
		if c.Chunks++; chunk.IsDelta() {
			c.deltaBytes += int64(chunk.Size)
		}
		switch {
		case !inUse || int64(chunk.Frame)+int64(chunk.FrameLen) > set.sizes[i] || chunk.Damaged && c.Quick:
			c.Bad.Add(chunk.ID)
		case (chunk.Damaged || set.read.Has(chunk.Pack)) && !set.passed.Has(chunk.ID):
			if doubtful = append(doubtful, pending{chunk.ID, chunk.Pack, chunk.Frame}); len(doubtful) == window {
				return flush()
			}
		}
		return nil
	})
	if err == nil {
		err = flush()
	}
	if err == nil {
		c.sound.AddAll(set.whole)
	}
	return err
}

// readEach tries chunks on every core, and counts as bad those for which try reports
// damage. try may keep memory in scratch for the next chunk.
func (c *Checker) readEach(ctx context.Context, chunks []pending, try func(chunk *index.Chunk, scratch *[]byte) error) error {
	slices.SortStableFunc(chunks, pending.compareFrames)
	queue := ordered.New(ctx)
	for batch := range slices.Chunk(chunks, 64) {
		var bad []uint64
		err := queue.Go(func() error {
			var scratch []byte
			for _, p := range batch {
				chunk, err := read.Lookup(c.Index, p.id)
				if err != nil {
					return err
				}
				if err := try(&chunk, &scratch); fault.Is(err) {
					bad = append(bad, p.id)
				} else if err != nil {
					return err
				}
			}
			return nil
		}, func() error {
			for _, id := range bad {
				c.Bad.Add(id)
			}
			return nil
		})
		if err != nil {
			break
		}
	}
	return queue.Wait()
}

// A writer keeps chains far shorter than this, so a longer one is a cycle.
const maxDepth = 256

// chains follows deltas to their bases, and remembers two bits for each.
type chains struct {
	x      *index.Index
	bad    bitset.Set
	seen   bitset.Set
	broken bitset.Set
}

// isBroken reports whether a chunk is bad, or hangs on one that is bad or missing, or on itself.
func (t *chains) isBroken(c *index.Chunk, depth int) (bool, error) {
	switch {
	case t.bad.Has(c.ID) || depth > maxDepth:
		return true, nil
	case !c.IsDelta() || t.seen.Has(c.ID):
		return t.broken.Has(c.ID), nil
	}
	broken := false
	for i := 0; i < len(c.Bases) && !broken; i++ {
		base, found, err := t.x.Chunk(c.Bases[i])
		if broken = true; found {
			broken, err = t.isBroken(&base, depth+1)
		}
		if err != nil {
			return false, err
		}
	}
	if t.seen.Add(c.ID); broken {
		t.broken.Add(c.ID)
	}
	return broken, nil
}

// root returns a delta with the frame of the full chunk at the end of its first bases.
func (t *chains) root(c *index.Chunk) (pending, error) {
	end := *c
	for depth := 0; end.IsDelta() && depth < maxDepth; depth++ {
		var err error
		if end, _, err = t.x.Chunk(end.Bases[0]); err != nil {
			return pending{}, err
		}
	}
	return pending{c.ID, end.Pack, end.Frame}, nil
}

// checkDeltas finds the deltas that cannot be rebuilt. A full check rebuilds them
// all. A sample would then read far more than its share, so it rebuilds only those
// that hang on damage or are marked. A quick check cannot tell which of these need
// the part that is lost, and counts them all as bad.
func (c *Checker) checkDeltas(ctx context.Context, reader *read.Reader) error {
	t := &chains{x: c.Index, bad: c.Bad, seen: bitset.Set{}, broken: bitset.Set{}}
	if c.readsAll() {
		c.Meter.Stage("rebuilding old versions", 0, c.deltaBytes)
	}
	var due []pending
	flush := func() error {
		defer func() { due = due[:0] }()
		return c.readEach(ctx, due, func(chunk *index.Chunk, out *[]byte) error {
			*out = slices.Grow((*out)[:0], int(chunk.Size))[:chunk.Size]
			defer c.Meter.Add(0, int64(chunk.Size))
			return reader.Rebuild(ctx, c.Index, chunk, *out)
		})
	}
	err := c.Index.EachChunk(func(chunk *index.Chunk) error {
		if !chunk.IsDelta() || c.Bad.Has(chunk.ID) {
			return nil
		}
		if !c.readsAll() && !chunk.Damaged {
			if broken, err := t.isBroken(chunk, 0); err != nil || !broken {
				return cmp.Or(err, ctx.Err())
			}
		}
		if c.Quick {
			c.Bad.Add(chunk.ID)
			return nil
		}
		p, err := t.root(chunk)
		if due = append(due, p); err == nil && len(due) == window {
			return flush()
		}
		return err
	})
	if err != nil {
		return err
	}
	return flush()
}
