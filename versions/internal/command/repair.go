package command

import (
	"context"
	"errors"
	"math"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/remote/push"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Repair mends the store.
type Repair struct {
	// Supply, if not nil, looks outside the store for the chunks that are damaged.
	Supply func(context.Context, *Wanted) error

	check.Repair // holds the results

	offered bool // in a request: the client has a Supply
}

// Wanted is the chunks that a repair cannot read.
type Wanted struct {
	Store  *Store
	Index  *index.Index
	Chunks bitset.Set
	// Heal takes the bytes of one of them, which the caller has compared with its hash.
	Heal func(id uint64, data []byte) error
}

func (r *Repair) run(ctx context.Context, s *Store, meter *progress.Meter) error {
	return s.Write(ctx, "repair", func(w *repo.Writer) error {
		if r.Recoder = s.recoder(w, meter); r.Supply != nil {
			r.Fetch = func(bad bitset.Set, heal func(uint64, []byte) error) error {
				return r.Supply(ctx, &Wanted{Store: s, Index: w.Index, Chunks: bad, Heal: heal})
			}
		}
		return r.Run(ctx)
	})
}

func (*Repair) op() wire.Op { return opRepair }

// A repair steps over log entries that it cannot read, and so over their points.
func (*Repair) removes() bool { return true }

func (r *Repair) request(c *wire.Codec) {
	r.offered = r.offered || r.Supply != nil
	c.Bool(&r.offered)
}

// reply lays out a message from the centre. It asks for chunks, or if wanted is
// empty it holds the results.
func (r *Repair) reply(wanted *bitset.Set) wire.Fields {
	return func(c *wire.Codec) {
		if push.SetFields(wanted)(c); len(*wanted) > 0 {
			return
		}
		textsFields(c, &r.Done)
		wire.Count(c, &r.Healed, math.MaxInt)
		lossesFields(c, &r.Losses)
		c.Bool(&r.LostEntries)
	}
}

// suppliedChunk is a message from the client. One with the number 0 is the last.
type suppliedChunk struct {
	id   uint64
	data []byte
}

func (s *suppliedChunk) fields(c *wire.Codec) {
	c.Uint(&s.id)
	c.Bytes(&s.data)
}

func (r *Repair) ask(ctx context.Context, stream *wire.Stream, open Opener, _ *progress.Meter) error {
	for asked := false; ; asked = true {
		var wanted bitset.Set
		if err := stream.Receive(ctx, maxResult, r.reply(&wanted)); err != nil || len(wanted) == 0 {
			return err
		}
		if r.Supply == nil || asked {
			return wire.Violation("chunks were asked for that were not offered")
		}
		s, err := open() // the centre has mended the log by now
		if err != nil {
			return err
		}
		if s.Repo.Keys.Encrypted() {
			return errors.New("the centre asks for the chunks of an encrypted store, which it must never see")
		}
		send := func(id uint64, data []byte) error { return stream.Send(ctx, (&suppliedChunk{id, data}).fields) }
		err = s.Query(ctx, func(x *index.Index) error {
			return r.Supply(ctx, &Wanted{Store: s, Index: x, Chunks: wanted, Heal: send})
		})
		if err == nil {
			err = send(0, nil)
		}
		if err != nil {
			return err
		}
	}
}

func (r *Repair) answer(ctx context.Context, stream *wire.Stream, s *Store, meter *progress.Meter) error {
	if r.offered {
		r.Supply = func(ctx context.Context, w *Wanted) error { return r.askClient(ctx, stream, w) }
	}
	return errors.Join(r.run(ctx, s, meter), stream.Send(ctx, r.reply(new(bitset.Set))))
}

// askClient is the Supply of a repair at the centre.
func (r *Repair) askClient(ctx context.Context, stream *wire.Stream, w *Wanted) error {
	if err := stream.Send(ctx, r.reply(&w.Chunks)); err != nil {
		return err
	}
	for {
		var supplied suppliedChunk
		if err := stream.Receive(ctx, index.MaxChunk+32, supplied.fields); err != nil || supplied.id == 0 {
			return err
		}
		c, found, err := w.Index.Chunk(supplied.id)
		if err != nil {
			return err
		}
		if !found || w.Store.Repo.Keys.Hash(supplied.data) != c.Hash {
			return wire.Violation("a chunk for the repair does not match its hash")
		}
		if err := w.Heal(supplied.id, supplied.data); err != nil {
			return err
		}
	}
}
