package recode

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// encoder works through tasks on every core, and packs the results in order.
type encoder struct {
	*Recoder
	reader *read.Reader
	hints  Hints
	// readBase appends the bytes of one chunk of a base file to dst. It gives an
	// error that means damage for a chunk that cannot serve.
	readBase func(dst []byte, file *baseFile, e read.Extent) ([]byte, error)

	ctx    context.Context
	queue  *ordered.Queue
	packer *pack.Writer
	tasks  []task
	bytes  int
	// The bytes of the chunks that have been queued and of those that are done, and what their new forms save.
	queued       int64
	tried, saved atomic.Int64
	// done is told of each chunk's new bases, or of none if it is now full.
	done func(c *index.Chunk, bases []uint64)
}

// newEncoder returns an encoder that reads its bases from the store. Its finish must be called.
func (r *Recoder) newEncoder(ctx context.Context, done func(*index.Chunk, []uint64)) *encoder {
	enc := &encoder{Recoder: r, reader: r.Reader, ctx: ctx, queue: ordered.New(ctx), packer: r.Writer.NewPacker(ctx), done: done}
	enc.readBase = enc.readStoredBase
	return enc
}

// load reads a chunk, and notes it if it is damaged.
func (enc *encoder) load(c *index.Chunk) (read.Data, error) {
	data, err := enc.reader.Chunk(enc.ctx, enc.Writer.Index, c)
	if fault.Is(err) && !c.Damaged {
		enc.noteDamage(c.ID)
	}
	return data, err
}

func (enc *encoder) readStoredBase(dst []byte, _ *baseFile, e read.Extent) ([]byte, error) {
	c, err := read.Lookup(enc.Writer.Index, e.Chunk)
	if err != nil {
		return dst, err
	}
	if c.Damaged {
		return dst, errNoBase
	}
	data, err := enc.load(&c)
	if err != nil {
		return dst, err
	}
	defer data.Release()
	return append(dst, data.Bytes...), nil
}

var errNoBase = fault.Damaged("the chunk cannot be a base")

// appendChecked appends a chunk's bytes from outside the store to dst, if fill can
// give them and they match the chunk's hash.
func (r *Recoder) appendChecked(dst []byte, c *index.Chunk, fill func(p []byte) bool) ([]byte, bool) {
	n := len(dst)
	grown := slices.Grow(dst, int(c.Size))[:n+int(c.Size)]
	if fill(grown[n:]) && r.Writer.Keys.Hash(grown[n:]) == c.Hash {
		return grown, true
	}
	return dst, false
}

// addPair queues the chunks of a pair's old file that want accepts. It may change the task.
func (enc *encoder) addPair(p *pair, want func(*task) bool) error {
	x := enc.Writer.Index
	old, err := read.Layout(x, p.old.Content, p.old.Size)
	if err != nil {
		return fault.Ignore(err)
	}
	next, err := read.Layout(x, p.next.Content, p.next.Size)
	if fault.Ignore(err) != nil {
		return err
	}
	aligned := align(next, p.next.ID, func() bitset.Set {
		shared := bitset.Set{}
		shared.AddChunks(p.old.Content)
		return shared
	})
	for _, e := range old {
		if e.Chunk == 0 || aligned.shares(e.Chunk, e.Start) {
			continue
		}
		t := aligned.task(e.Start)
		if t.chunk, err = read.Lookup(x, e.Chunk); err != nil {
			return err
		}
		if !want(&t) {
			continue
		}
		if err := enc.add(t); err != nil {
			return err
		}
		aligned.lose()
	}
	return nil
}

func (enc *encoder) add(t task) error {
	enc.tasks, enc.queued = append(enc.tasks, t), enc.queued+int64(t.chunk.Size)
	if enc.bytes += max(int(t.chunk.Size), len(t.data)); enc.bytes < 1<<20 && len(enc.tasks) < 64 {
		return nil
	}
	return enc.submit()
}

func (enc *encoder) submit() error {
	tasks, bytes := enc.tasks, enc.bytes
	enc.tasks, enc.bytes = nil, 0
	return enc.queue.Go(func() error {
		s := scratches.Get().(*scratch)
		defer scratches.Put(s)
		for i := range tasks {
			t := &tasks[i]
			if i > 0 && t.drift == unknownDrift && tasks[i-1].file == t.file {
				t.drift = tasks[i-1].drift
			}
			if err := enc.encode(s, t); err != nil {
				return err
			}
		}
		return nil
	}, func() error {
		enc.Meter.Add(0, int64(bytes))
		for i := range tasks {
			t := &tasks[i]
			if enc.tried.Add(int64(t.chunk.Size)); t.result == nil {
				continue
			}
			enc.saved.Add(int64(t.chunk.Size) - int64(len(t.result)))
			c := index.Chunk{ID: t.chunk.ID, Form: index.Form{Bases: t.bases}, Height: t.chunk.Height}
			if t.data != nil {
				c.Hash, c.Size = t.chunk.Hash, t.chunk.Size
			}
			if err := enc.packer.Add(c, t.result); err != nil {
				return err
			}
			enc.done(&t.chunk, t.bases)
		}
		return nil
	})
}

// flush returns once done has been told of every task so far.
func (enc *encoder) flush() error {
	if len(enc.tasks) > 0 {
		if err := enc.submit(); err != nil {
			return err
		}
	}
	return enc.queue.Flush()
}

// finish ends the work, whose feeding ended with err, and returns its packs.
func (enc *encoder) finish(err error) ([]pack.Written, error) {
	if err == nil {
		err = enc.flush()
	}
	err = cmp.Or(err, enc.queue.Wait())
	packs, failed := enc.packer.Close()
	return packs, cmp.Or(err, failed)
}
