package check

import (
	"cmp"
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// chunkTable is all of a store's chunks, by number.
type chunkTable []index.Chunk

func loadChunks(x *index.Index) (chunkTable, error) {
	var all chunkTable
	err := x.EachChunk(func(c *index.Chunk) error {
		all = append(all, *c)
		all[len(all)-1].Bases = append([]uint64(nil), c.Bases...)
		return nil
	})
	return all, err
}

func (t chunkTable) find(id uint64) *index.Chunk {
	if i, found := slices.BinarySearchFunc(t, id, func(c index.Chunk, id uint64) int { return cmp.Compare(c.ID, id) }); found {
		return &t[i]
	}
	return nil
}

func (c *Checker) checkPacks(ctx context.Context, chunks chunkTable) error {
	packs, err := c.Index.Packs()
	if err != nil {
		return err
	}
	packs = slices.DeleteFunc(packs, func(p index.Pack) bool { return p.Retired })
	survey, err := c.Repo.Survey(ctx, c.Index)
	if err != nil {
		return err
	}
	if len(survey.Leftovers) > 0 && len(c.Problems) == 0 {
		c.Notes = append(c.Notes, "an interrupted run has left packs behind; the next backup reuses or removes them")
	}
	if c.Chunks = int64(len(chunks)); c.Quick {
		for _, p := range packs {
			if survey.Files[p.Name].Size != p.Size {
				c.problem("%s is lost or has the wrong size", pack.Path(p.Name))
			}
		}
		c.Bad, err = survey.Unreadable(c.Index)
		return err
	}
	var total int64
	byPack := map[uint64][]*index.Chunk{}
	for _, p := range packs {
		if byPack[p.ID] = nil; c.Sound[p] {
			c.Bytes += p.Size
		} else {
			total += p.Size
		}
	}
	packs = slices.DeleteFunc(packs, func(p index.Pack) bool { return c.Sound[p] })
	for i := range chunks {
		chunk := &chunks[i]
		if list, inUse := byPack[chunk.Pack]; inUse {
			byPack[chunk.Pack] = append(list, chunk)
		} else {
			c.Bad.Add(chunk.ID)
		}
	}
	c.Meter.Stage("reading packs", 0, total)
	queue := ordered.New(ctx)
	for _, p := range packs {
		var result packResult
		err := queue.Go(func() (err error) { result, err = c.checkPack(ctx, p, byPack[p.ID]); return err }, func() error {
			c.notePack(p, result)
			return nil
		})
		if err != nil {
			break
		}
	}
	return queue.Wait()
}

type packResult struct {
	size  int64
	whole bool
	bad   []uint64
}

func (c *Checker) notePack(p index.Pack, result packResult) {
	c.Bytes += result.size
	c.Meter.Add(0, p.Size)
	for _, id := range result.bad {
		c.Bad.Add(id)
	}
	if result.size == 0 {
		c.problem("%s is lost or cannot be read", pack.Path(p.Name))
	} else if !result.whole {
		c.problem("%s is damaged", pack.Path(p.Name))
	}
	if !result.whole {
		c.badPacks = append(c.badPacks, p)
	} else if result.size != p.Size {
		c.returned = append(c.returned, index.Pack{ID: p.ID, Size: result.size})
	} else if len(result.bad) == 0 && c.Sound != nil {
		c.Sound[p] = true
	}
}

// checkPack checks a pack against its name, and each full chunk in it against its hash.
func (c *Checker) checkPack(ctx context.Context, p index.Pack, chunks []*index.Chunk) (packResult, error) {
	data, err := c.Repo.ReadPack(ctx, p)
	if err != nil {
		return packResult{}, err
	}
	result := packResult{size: int64(len(data)), whole: pack.NameOf(data) == p.Name}
	file := pack.Load(c.Repo.Keys, p.Salt, data)
	slices.SortFunc(chunks, func(a, b *index.Chunk) int { return cmp.Compare(a.Frame, b.Frame) })
	var frame []byte
	for i, chunk := range chunks {
		if i == 0 || chunk.Frame != chunks[i-1].Frame || chunk.FrameLen != chunks[i-1].FrameLen {
			if frame, err = file.Decode(chunk.Frame, chunk.FrameLen); err != nil {
				frame = nil
			}
		}
		if item, err := pack.Item(frame, &chunk.Form); err != nil || !chunk.IsDelta() && c.Repo.Keys.Hash(item) != chunk.Hash {
			result.bad = append(result.bad, chunk.ID)
		}
	}
	return result, nil
}

// root returns the full chunk at the end of a delta's first bases, or nil if the
// chain is broken.
func (t chunkTable) root(c *index.Chunk, roots map[uint64]*index.Chunk, depth int) *index.Chunk {
	if c == nil || !c.IsDelta() {
		return c
	}
	root, known := roots[c.ID]
	if !known && depth < 256 {
		root = t.root(t.find(c.Bases[0]), roots, depth+1)
		roots[c.ID] = root
	}
	return root
}

// checkDeltas rebuilds each delta once. Those that end in the same frame go
// together, so that it is decoded once.
func (c *Checker) checkDeltas(ctx context.Context, reader *read.Reader, chunks chunkTable) error {
	var deltas []*index.Chunk
	var total int64
	roots := map[uint64]*index.Chunk{}
	for i := range chunks {
		chunk := &chunks[i]
		if !chunk.IsDelta() || c.Bad.Has(chunk.ID) {
			continue
		}
		if chunks.root(chunk, roots, 0) == nil || slices.ContainsFunc(chunk.Bases, func(id uint64) bool { return chunks.find(id) == nil }) {
			c.Bad.Add(chunk.ID)
			continue
		}
		deltas, total = append(deltas, chunk), total+int64(chunk.Size)
	}
	if c.Quick {
		c.spread(deltas)
		return nil
	}
	slices.SortStableFunc(deltas, func(a, b *index.Chunk) int { return cmp.Compare(roots[a.ID].ID, roots[b.ID].ID) })
	c.Meter.Stage("rebuilding old versions", 0, total)
	queue := ordered.New(ctx)
	for batch := range slices.Chunk(deltas, 64) {
		var bad []uint64
		err := queue.Go(func() error {
			var out []byte
			for _, chunk := range batch {
				out = slices.Grow(out[:0], int(chunk.Size))[:chunk.Size]
				if err := reader.Rebuild(ctx, c.Index, chunk, out); fault.Is(err) {
					bad = append(bad, chunk.ID)
				} else if err != nil {
					return err
				}
				c.Meter.Add(0, int64(chunk.Size))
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

// spread counts every delta that hangs on a bad chunk as bad. Without reading
// them, a quick check cannot tell which need the part that is lost.
func (c *Checker) spread(deltas []*index.Chunk) {
	for changed := len(c.Bad) > 0; changed; {
		changed = false
		for _, chunk := range slices.Backward(deltas) {
			if slices.ContainsFunc(chunk.Bases, c.Bad.Has) && c.Bad.Add(chunk.ID) {
				changed = true
			}
		}
	}
}
