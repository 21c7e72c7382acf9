package recode

import (
	"cmp"
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// Rewrite moves all that is readable out of these packs.
func (r *Recoder) Rewrite(ctx context.Context, packs []index.Pack) error {
	for step := range slices.Chunk(packs, stepSize/pack.TargetSize) {
		if err := r.rewrite(ctx, step, afterPrune); err != nil {
			return err
		}
	}
	return nil
}

func (r *Recoder) rewrite(ctx context.Context, packs []index.Pack, t Tolerance) error {
	slices.SortFunc(packs, func(a, b index.Pack) int { return cmp.Compare(a.ID, b.ID) })
	m := &mover{Recoder: r, ctx: ctx, packer: r.Writer.NewPacker(ctx), tolerance: t, span: 1 << 20}
	if !r.Writer.Local() {
		m.span, m.gap = pack.MaxSize, 256<<10
	}
	var err error
	for i := 0; i < len(packs) && err == nil; i++ {
		err = m.movePack(packs[i])
		r.Meter.Add(0, packs[i].Size)
	}
	written, failed := m.packer.Close()
	if err = cmp.Or(err, failed); err != nil {
		return err
	}
	return r.commit(ctx, written, &index.Change{Damaged: r.takeDamage()})
}

// mover copies the live chunks of packs. Those that cannot be read stay, and so does their pack.
type mover struct {
	*Recoder
	ctx       context.Context
	packer    *pack.Writer
	tolerance Tolerance
	span, gap int64 // one read covers at most span bytes, and skips no gap smaller than this

	stored, decoded []byte
}

// frame is the live items of one frame.
type frame []index.Chunk

func (f frame) start() int64 { return int64(f[0].Frame) }

func (f frame) end() int64 { return f.start() + int64(min(f[0].FrameLen, pack.MaxFrame)) }

func (m *mover) movePack(p index.Pack) error {
	chunks, err := m.Writer.Index.ChunksIn(p.ID)
	if err != nil {
		return err
	}
	for i := range chunks { // the log takes a record without these for a new form of a known chunk
		chunks[i].Hash, chunks[i].Size = index.Hash{}, 0
	}
	slices.SortFunc(chunks, func(a, b index.Chunk) int {
		return cmp.Or(cmp.Compare(a.Frame, b.Frame), cmp.Compare(a.Offset, b.Offset))
	})
	var run []frame
	for len(chunks) > 0 {
		n := 1
		for n < len(chunks) && chunks[n].Frame == chunks[0].Frame {
			n++
		}
		f := frame(chunks[:n])
		if len(run) > 0 {
			if gap := f.start() - run[len(run)-1].end(); gap < 0 || gap > m.gap || f.end()-run[0].start() > m.span {
				if err := m.moveRun(p, run); err != nil {
					return err
				}
				run = nil
			}
		}
		run, chunks = append(run, f), chunks[n:]
	}
	return m.moveRun(p, run)
}

// moveRun moves frames that lie close together, with one read.
func (m *mover) moveRun(p index.Pack, run []frame) error {
	if len(run) == 0 {
		return nil
	}
	start, sealer := run[0].start(), pack.Sealer(m.Writer.Keys, p.Salt)
	size := int(run[len(run)-1].end() - start)
	m.stored = slices.Grow(m.stored[:0], size)[:size]
	unread := fault.Classify(m.Writer.Backend.ReadAt(m.ctx, pack.Path(p.Name), m.stored, start))
	for i, f := range run {
		stored, err := m.stored[f.start()-start:f.end()-start], unread
		if err == nil {
			err = m.moveFrame(sealer, stored, f)
		} else if fault.Is(err) && len(run) > 1 { // the damage may lie in another
			err = m.moveRun(p, run[i:i+1])
		}
		if fault.Is(err) {
			if err = m.Reader.ReadMended(m.ctx, p, stored, f.start()); err == nil {
				err = m.moveFrame(sealer, stored, f)
			}
		}
		if fault.Ignore(err) != nil {
			return err
		}
		for _, c := range f {
			if err != nil && !c.Damaged {
				m.noteDamage(c.ID)
			}
		}
	}
	return nil
}

func (m *mover) moveFrame(sealer seal.File, stored []byte, items frame) error {
	payload, err := sealer.Open(stored, uint64(items.start()))
	if err != nil {
		return err
	}
	size, err := seal.Size(payload, pack.MaxFrame)
	if err != nil {
		return err
	}
	live := 0
	for _, c := range items {
		if live += int(c.Len); int(c.Offset)+int(c.Len) > size {
			return fault.Damaged("an item lies outside its frame")
		}
	}
	// A small frame compresses better when it is merged with its neighbours.
	const small = 16 << 10
	if size >= small && !m.tolerance.rebuilds(int64(live), int64(size)) {
		return m.packer.AddFrame(payload, items)
	}
	m.decoded = slices.Grow(m.decoded[:0], size+seal.Slack)[:size]
	if err := seal.DecompressInto(m.decoded, payload); err != nil {
		return err
	}
	for _, c := range items {
		if err := m.packer.Add(c, m.decoded[c.Offset:c.Offset+c.Len]); err != nil {
			return err
		}
	}
	return nil
}
