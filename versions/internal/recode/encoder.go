package recode

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/chunker"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// encoder works through tasks on every core, and packs the results in order.
type encoder struct {
	*Recoder
	hints Hints
	// readBase appends the bytes of one chunk of a base file to dst. It gives an
	// error that means damage for a chunk that cannot serve.
	readBase func(dst []byte, file *baseFile, e read.Extent) ([]byte, error)

	ctx    context.Context
	queue  *ordered.Queue
	packer *pack.Writer
	tasks  []task
	bytes  int
	// done is told of each chunk's new bases, or of none if it is now full.
	done func(c *index.Chunk, bases []uint64)
}

// newEncoder returns an encoder that reads its bases from the store. Its finish must be called.
func (r *Recoder) newEncoder(ctx context.Context, done func(*index.Chunk, []uint64)) *encoder {
	enc := &encoder{Recoder: r, ctx: ctx, queue: ordered.New(ctx), packer: r.Writer.NewPacker(ctx), done: done}
	enc.readBase = enc.readStoredBase
	return enc
}

func (enc *encoder) readStoredBase(dst []byte, _ *baseFile, e read.Extent) ([]byte, error) {
	c, err := read.Lookup(enc.Writer.Index, e.Chunk)
	if err != nil {
		return dst, err
	}
	if c.Damaged {
		return dst, errNoBase
	}
	data, err := enc.load(enc.ctx, &c)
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

// unknownDrift is the drift of a task that must take it from the chunk before.
const unknownDrift = math.MinInt64

// addPair queues the chunks of a pair's old file that want accepts. It may change the task.
func (enc *encoder) addPair(p *pair, want func(*task) bool) error {
	x := enc.Writer.Index
	old, err := read.Layout(x, p.old.Content, p.old.Size)
	if err != nil {
		return ignoreDamage(err)
	}
	next, err := read.Layout(x, p.next.Content, p.next.Size)
	if ignoreDamage(err) != nil {
		return err
	}
	var file *baseFile
	var starts map[uint64]int64
	if next = slices.DeleteFunc(next, func(e read.Extent) bool { return e.Chunk == 0 }); len(next) > 0 {
		file = &baseFile{id: p.next.ID, extents: next}
	}
	if len(next) > fewChunks {
		file.shared, starts = bitset.Set{}, make(map[uint64]int64, len(next))
		file.shared.AddChunks(p.old.Content)
		for _, e := range next {
			if _, repeated := starts[e.Chunk]; repeated {
				e.Start = -1
			}
			starts[e.Chunk] = e.Start
		}
	}
	drift, anchored := int64(0), true
	for _, e := range old {
		if start, kept := starts[e.Chunk]; kept || e.Chunk == 0 {
			if kept && start >= 0 {
				drift, anchored = start-e.Start, true
			}
			continue
		}
		t := task{file: file, start: e.Start, drift: drift, anchored: anchored}
		if t.chunk, err = read.Lookup(x, e.Chunk); err != nil {
			return err
		}
		if !want(&t) {
			continue
		}
		if err := enc.add(t); err != nil {
			return err
		}
		drift, anchored = unknownDrift, false
	}
	return nil
}

func (enc *encoder) add(t task) error {
	enc.tasks = append(enc.tasks, t)
	if enc.bytes += int(t.chunk.Size); enc.bytes < 1<<20 && len(enc.tasks) < 64 {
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
			if t.result == nil {
				continue
			}
			c := index.Chunk{ID: t.chunk.ID, Form: index.Form{Bases: t.bases}, Height: t.chunk.Height}
			if err := enc.packer.Add(c, t.result, t.bases == nil && len(t.result) >= chunker.Min); err != nil {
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
