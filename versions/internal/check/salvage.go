package check

import (
	"context"
	"maps"
	"slices"

	"github.com/yesterfs/yesterfs/delta"
	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// search looks for bad chunks among the items that the index does not use. A
// chunk's earlier forms stay where they were until their packs are deleted, and they
// are all that is left of it if a later pack, or a log entry, never arrived.
type search struct {
	*healer
	ctx    context.Context
	writer *repo.Writer
	reader *read.Reader
	meter  *progress.Meter
	wanted map[index.Hash]uint64
	sizes  map[uint32]bool // of the wanted chunks

	packs []index.Pack
	items map[uint64][]index.Form // by the number that the pack gave; Pack is a position in packs
	// An edit and its undoing leave two deltas, each against the other.
	building map[uint64]bool
	tries    int
}

// salvage heals what it can from the store's own packs. It tries those that are not
// in use first, since they are few.
func salvage(ctx context.Context, w *repo.Writer, h *healer, meter *progress.Meter) error {
	s := &search{
		healer: h, ctx: ctx, writer: w, meter: meter, reader: read.New(w.Repo, readerCache),
		wanted: map[index.Hash]uint64{}, sizes: map[uint32]bool{}, items: map[uint64][]index.Form{}, building: map[uint64]bool{},
	}
	defer s.reader.Close()
	err := w.Index.EachChunk(func(c *index.Chunk) error {
		if h.wants(c.ID) {
			s.wanted[c.Hash], s.sizes[c.Size] = c.ID, true
		}
		return nil
	})
	if err != nil {
		return err
	}
	unused, inUse, err := presentPacks(ctx, w)
	for _, packs := range [][]index.Pack{unused, inUse} {
		if err == nil && len(s.wanted) > 0 {
			err = s.readTables(packs)
		}
		if err == nil {
			err = s.buildWanted()
		}
	}
	return err
}

// presentPacks returns the packs that have a file, with its size.
func presentPacks(ctx context.Context, w *repo.Writer) (unused, inUse []index.Pack, err error) {
	survey, err := w.Survey(ctx, w.Index)
	if err != nil {
		return nil, nil, err
	}
	packs, err := w.Index.Packs()
	for _, name := range survey.Leftovers {
		packs = append(packs, index.Pack{Name: name, Retired: true})
	}
	for _, p := range slices.Backward(packs) {
		switch p.Size = survey.Files[p.Name].Size; {
		case p.Size == 0:
		case p.Retired:
			unused = append(unused, p)
		default:
			inUse = append(inUse, p)
		}
	}
	return unused, inUse, err
}

func (s *search) readTables(packs []index.Pack) error {
	s.meter.Stage("searching for lost data", int64(len(packs)), 0)
	queue := ordered.NewWide(s.ctx, 8)
	for _, p := range packs {
		var frames []pack.Frame
		err := queue.Go(func() (err error) {
			p.Salt, frames, err = pack.ReadTable(s.writer.Keys, p.Size, func(b []byte, off int64) error {
				return fault.Classify(s.writer.Backend.ReadAt(s.ctx, pack.Path(p.Name), b, off))
			})
			return fault.Ignore(err)
		}, func() error {
			s.meter.Add(1, 0)
			s.packs = append(s.packs, p)
			for _, f := range frames {
				for i := range f.Items {
					if err := s.consider(p, &f.Items[i]); err != nil {
						return err
					}
				}
			}
			return nil
		})
		if err != nil {
			break
		}
	}
	return queue.Wait()
}

// consider keeps an item of the last pack if it may be a wanted chunk, or the base of one.
func (s *search) consider(p index.Pack, item *index.Chunk) error {
	now, found, err := s.x.Chunk(item.ID)
	if err != nil || found && now.Pack == p.ID && now.Frame == item.Frame && now.Offset == item.Offset {
		return err
	}
	if item.Pack = uint64(len(s.packs) - 1); !found || s.bad.Has(item.ID) {
		s.items[item.ID] = append(s.items[item.ID], item.Form)
	}
	if item.IsDelta() || !s.sizes[item.Len] {
		return nil
	}
	return s.try(item.Form) // the pack's writer may have given the chunk another number
}

// buildWanted tries the items that have the number of a wanted chunk.
func (s *search) buildWanted() error {
	for _, id := range slices.Sorted(maps.Values(s.wanted)) {
		for i := 0; i < len(s.items[id]) && s.wants(id); i++ {
			if err := s.try(s.items[id][i]); err != nil {
				return err
			}
		}
	}
	return nil
}

// try heals the chunk that an item gives, if that is a wanted one.
func (s *search) try(form index.Form) error {
	s.tries = 0
	data, err := s.build(form)
	if err != nil {
		return fault.Ignore(err)
	}
	hash := s.writer.Keys.Hash(data)
	id, wanted := s.wanted[hash]
	if !wanted {
		return nil
	}
	delete(s.wanted, hash)
	return s.heal(id, data)
}

// build returns what an item stands for. The caller checks it against a hash,
// since a number may have meant another chunk to the pack's writer.
func (s *search) build(form index.Form) ([]byte, error) {
	if s.tries++; s.tries > 1000 {
		return nil, fault.Damaged("the chain is too long to follow")
	}
	item, err := s.reader.ItemIn(s.ctx, s.packs[form.Pack], &form)
	if err != nil {
		return nil, err
	}
	defer item.Release()
	if !form.IsDelta() {
		return slices.Clone(item.Bytes), nil
	}
	var base []byte
	for _, id := range form.Bases {
		data, err := s.base(id)
		if err != nil {
			return nil, err
		}
		base = append(base, data...)
	}
	var d delta.Delta
	if err := d.Decode(item.Bytes, index.MaxChunk); err != nil {
		return nil, fault.Classify(err)
	}
	data, err := d.Apply(nil, base)
	if err != nil {
		return nil, fault.Damaged("a delta does not fit its bases")
	}
	return data, nil
}

func (s *search) base(id uint64) ([]byte, error) {
	known, err := s.reader.ChunkByID(s.ctx, s.x, id)
	if err == nil {
		defer known.Release()
		return slices.Clone(known.Bytes), nil
	}
	if s.building[id] {
		return nil, err
	}
	s.building[id] = true
	defer delete(s.building, id)
	for _, form := range s.items[id] {
		if !fault.Is(err) {
			break
		}
		var data []byte
		if data, err = s.build(form); err == nil {
			return data, nil
		}
	}
	return nil, err
}
