package check

import (
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/delta"
	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
)

// salvage searches the packs that are not in use: the retired ones, and those
// that the log does not know. If a log entry is lost, they hold what it moved.
type salvage struct {
	*Repair
	ctx   context.Context
	packs []index.Pack
	items map[uint64][]index.Form // by the number that the pack gave; Pack is a place in packs
	// An edit and its undoing leave two deltas, each against the other.
	building map[uint64]bool
	tries    int
}

func (r *Repair) salvage(ctx context.Context, h *healer) error {
	w := r.Writer
	survey, err := w.Survey(ctx, w.Index)
	if err != nil {
		return err
	}
	names := survey.Leftovers
	packs, err := w.Index.Packs()
	if err != nil {
		return err
	}
	for _, p := range packs {
		if _, present := survey.Files[p.Name]; p.Retired && present {
			names = append(names, p.Name)
		}
	}
	var wanted []index.Chunk
	byHash := map[index.Hash]uint64{}
	err = w.Index.EachChunk(func(c *index.Chunk) error {
		if h.wants(c.ID) {
			wanted, byHash[c.Hash] = append(wanted, index.Chunk{ID: c.ID, Hash: c.Hash}), c.ID
		}
		return nil
	})
	if err != nil {
		return err
	}
	s := &salvage{Repair: r, ctx: ctx, items: map[uint64][]index.Form{}, building: map[uint64]bool{}}
	for _, name := range slices.Backward(names) {
		if err := s.examine(name, byHash); err != nil {
			return err
		}
	}
	for _, c := range wanted {
		for _, form := range s.items[c.ID] {
			s.tries = 0
			data, err := s.build(form)
			if err == nil && w.Keys.Hash(data) == c.Hash {
				if err := h.heal(c.ID, data); err != nil {
					return err
				}
				break
			}
			if err != nil && !fault.Is(err) {
				return err
			}
		}
	}
	return nil
}

func (s *salvage) examine(name [16]byte, byHash map[index.Hash]uint64) error {
	data, err := s.Writer.GetPack(s.ctx, name)
	var p index.Pack
	var chunks []index.Chunk
	if err == nil {
		p, chunks, err = pack.Examine(s.Writer.Keys, name, data)
	}
	if err != nil && !fault.Is(err) {
		return err
	}
	for _, c := range chunks {
		c.Pack = uint64(len(s.packs))
		s.items[c.ID] = append(s.items[c.ID], c.Form)
		if id, ok := byHash[c.Hash]; ok && id != c.ID {
			s.items[id] = append(s.items[id], c.Form)
		}
	}
	s.packs = append(s.packs, p)
	return nil
}

// build returns what an item stands for. The caller checks it against a hash,
// since a number may have meant another chunk to the pack's writer.
func (s *salvage) build(form index.Form) ([]byte, error) {
	if s.tries++; s.tries > 1000 {
		return nil, fault.Damaged("the chain is too long to follow")
	}
	item, err := s.Reader.ItemIn(s.ctx, s.packs[form.Pack], &form)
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

func (s *salvage) base(id uint64) ([]byte, error) {
	known, err := s.Reader.ChunkByID(s.ctx, s.Writer.Index, id)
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
