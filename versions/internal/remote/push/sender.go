package push

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/sketch"
)

const (
	batchSize = 8 << 20 // of new data
	// While one batch is sent, the signatures of this many more are on their way.
	batchesAhead = 2
	groupSize    = 3 << 20
	messageSize  = 896 << 10
	// A signature would cost more than so small a change can save.
	leastForDelta = 256
)

// Sender is the client's side of a backup, and the intake.Destination that stands for
// the centre. Use must be called first, and Close whatever happens.
type Sender struct {
	Start

	ctx       context.Context
	stream    *wire.Stream
	x         *index.Index
	leftovers map[leftover]bool
	salt      uint64

	file    *earlierFile
	open    *pendingGroup // the run of new pieces that is being gathered
	before  anchor        // the one right before it
	filling *batch
	asked   []*batch // whose signatures have been requested
	spare   chan []byte
	queue   *ordered.Queue
}

// Begin waits until the centre holds the store and is ready.
func Begin(ctx context.Context, stream *wire.Stream) (s *Sender, err error) {
	s = &Sender{ctx: ctx, stream: stream, salt: uint64(rand.Uint32() >> 4), filling: &batch{}, spare: make(chan []byte, batchesAhead+2)}
	if err := stream.Receive(ctx, maxMessage, s.fields); err != nil {
		return nil, err
	}
	if s.leftovers, err = receiveLeftovers(ctx, stream); err != nil {
		return nil, err
	}
	s.queue = ordered.New(ctx)
	return s, nil
}

// Use gives the sender the index at the position At.
func (s *Sender) Use(x *index.Index) { s.x = x }

// Close stops what is under way.
func (s *Sender) Close() { _ = s.queue.Wait() }

// Put implements intake.Sink.
func (s *Sender) Put(p *intake.Piece) error {
	if s.file == nil || s.file.origin != p.File {
		if err := s.closeRun(anchor{}); err != nil {
			return err
		}
		s.file = &earlierFile{origin: p.File}
	}
	here := anchor{p.ID, p.Offset}
	left := s.leftovers[leftover(p.Hash[:leftoverSize])]
	// The centre can rebuild a chunk that it holds as a delta, so that is its own base.
	rebuilt := p.Status == intake.Revived && !s.Unusable.Has(p.ID)
	if p.Status != intake.Stored && !left && !rebuilt {
		return s.extendRun(p)
	}
	if err := s.closeRun(here); err != nil {
		return err
	}
	if s.file.last = here; p.Status == intake.Stored {
		return nil
	}
	h := &pendingGroup{group: group{pieces: []piece{pieceOf(p)}}}
	if !left {
		h.pieces[0].data, h.size, h.blockSize = s.keep(p.Data), len(p.Data), index.MaxChunk
		h.setBases([]read.Extent{{End: int64(len(p.Data)), Chunk: p.ID}})
	}
	return s.add(h)
}

func pieceOf(p *intake.Piece) piece {
	out := piece{hash: p.Hash, large: p.File.Size > int64(len(p.Data))}
	if p.Status == intake.Revived {
		out.revived = p.ID
	}
	return out
}

// keep copies data into the batch.
func (s *Sender) keep(data []byte) []byte {
	b := s.filling
	if b.data == nil {
		select {
		case b.data = <-s.spare:
		default:
			b.data = make([]byte, 0, batchSize+index.MaxChunk)
		}
	}
	b.data = append(b.data, data...)
	return b.data[len(b.data)-len(data):]
}

func (s *Sender) extendRun(p *intake.Piece) error {
	if s.open == nil {
		s.open, s.before = &pendingGroup{file: s.file, start: p.Offset}, s.file.last
	}
	h, next := s.open, pieceOf(p)
	next.data, s.file.last = s.keep(p.Data), anchor{}
	h.pieces, h.size, h.end = append(h.pieces, next), h.size+len(p.Data), p.Offset+int64(len(p.Data))
	limit := int64(groupSize)
	if len(p.File.Earlier) == 0 {
		limit = messageSize - index.MaxChunk
	}
	if h.end-h.start >= limit || len(h.pieces) == maxPieces || len(s.filling.data) >= batchSize {
		return s.closeRun(anchor{})
	}
	return nil
}

func (s *Sender) closeRun(after anchor) error {
	h := s.open
	if s.open = nil; h == nil {
		return nil
	}
	if h.size >= leastForDelta {
		extents, err := s.file.bases(s.x, h.start, h.end, s.before, after)
		if err != nil {
			return err
		}
		s.filling.signed += h.setBases(slices.DeleteFunc(extents, func(e read.Extent) bool { return s.Unusable.Has(e.Chunk) }))
	}
	return s.add(h)
}

func (s *Sender) add(h *pendingGroup) error {
	b := s.filling
	b.groups = append(b.groups, h)
	// With no signature to wait for, there is no reason to hold much.
	prompt := len(s.asked) == 0 && len(b.data) >= messageSize && !slices.ContainsFunc(b.groups, func(h *pendingGroup) bool { return h.bases != nil })
	if !prompt && len(b.data) < batchSize && len(b.groups) < maxGroups && b.signed < maxSigned/4 {
		return nil
	}
	return s.advance(batchesAhead)
}

// advance asks for the signatures of the batch that is being filled, and sends the
// oldest batches until only so many are waiting.
func (s *Sender) advance(waiting int) error {
	if request := s.filling.request(s.salt); len(request.groups) > 0 {
		if err := s.stream.Send(s.ctx, request.fields); err != nil {
			return err
		}
	}
	s.asked, s.filling = append(s.asked, s.filling), &batch{}
	for len(s.asked) > 0 {
		b := s.asked[0]
		count := len(b.request(0).groups)
		if count > 0 && len(s.asked) <= waiting {
			break
		}
		s.asked[0], s.asked = nil, s.asked[1:]
		if err := s.receiveSignatures(b, count); err != nil {
			return err
		}
		if err := s.send(b); err != nil {
			return err
		}
	}
	return nil
}

func (s *Sender) receiveSignatures(b *batch, count int) error {
	if count == 0 {
		return nil
	}
	var signatures [][]byte
	if err := s.stream.Receive(s.ctx, maxMessage, signatureFields(&signatures)); err != nil {
		return err
	}
	if len(signatures) != count {
		return wire.Violation("the signatures are not those that were asked for")
	}
	for _, h := range b.groups {
		if len(h.bases) > 0 {
			h.signature, signatures = signatures[0], signatures[1:]
		}
	}
	return nil
}

// send encodes a batch on every core, and sends it in order.
func (s *Sender) send(b *batch) error {
	for rest := b.groups; len(rest) > 0; {
		n, size, pieces := 1, rest[0].size, len(rest[0].pieces)
		for ; n < len(rest) && size+rest[n].size <= messageSize && pieces < maxGroups; n++ {
			size, pieces = size+rest[n].size, pieces+len(rest[n].pieces)
		}
		groups := rest[:n]
		rest = rest[n:]
		var packed wire.Packed
		err := s.queue.Go(
			func() (err error) { packed, err = encode(groups); return err },
			func() error { return s.stream.SendPacked(s.ctx, packed) })
		if err != nil {
			return err
		}
	}
	return s.queue.Go(nil, func() error {
		if b.data != nil && len(s.spare) < cap(s.spare) {
			s.spare <- b.data[:0]
		}
		return nil
	})
}

func (s *Sender) flush() error {
	if err := s.closeRun(anchor{}); err != nil {
		return err
	}
	if err := s.advance(0); err != nil {
		return err
	}
	return s.queue.Flush()
}

// Sketches implements intake.Sink.
func (s *Sender) Sketches(ctx context.Context, chunks []uint64) ([]sketch.Sketch, error) {
	if err := s.flush(); err != nil {
		return nil, err
	}
	var all []sketch.Sketch
	for ids := range slices.Chunk(chunks, page) {
		var sketches []sketch.Sketch
		err := s.stream.Send(ctx, (&message{step: stepSketch, ids: ids}).fields)
		if err == nil {
			err = s.stream.Receive(ctx, maxMessage, sketchFields(&sketches))
		}
		if err != nil {
			return nil, err
		}
		if len(sketches) != len(ids) {
			return nil, wire.Violation("the sketches are not those that were asked for")
		}
		all = append(all, sketches...)
	}
	return all, nil
}

// Commit returns once the point is durable, with the size of its new packs.
func (s *Sender) Commit(_ context.Context, p *intake.Point) (stored int64, err error) {
	if err := s.flush(); err != nil {
		return 0, err
	}
	m := &message{step: stepPoint, records: (&index.Change{Next: p.Next, Points: []index.Point{p.Point}}).Encode(nil)}
	for id := s.x.Summary().Next.Chunk; p.Used != nil && id < p.Next.Chunk; id++ {
		if !p.Used.Has(id) {
			m.ids = append(m.ids, id)
		}
	}
	if err = s.stream.Send(s.ctx, m.fields); err == nil {
		err = p.Records(func(c *index.Change) error {
			return s.stream.Send(s.ctx, (&message{step: stepRecords, records: c.Encode(nil)}).fields)
		})
	}
	if err == nil {
		err = s.stream.Send(s.ctx, (&message{step: stepCommit}).fields)
	}
	if err == nil {
		err = s.stream.Receive(s.ctx, wire.Small, countFields(&stored))
	}
	return stored, err
}

// Tidy waits for the centre to make the reverse deltas, and returns how many
// older chunks it found to be damaged.
func (s *Sender) Tidy(context.Context) (damaged int, err error) {
	var found int64
	err = s.stream.Receive(s.ctx, wire.Small, countFields(&found))
	return int(found), err
}
