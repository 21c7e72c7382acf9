package recode

import (
	"bytes"
	"errors"
	"slices"
	"sync"

	"github.com/yesterfs/yesterfs/delta"
	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// task is one chunk to store anew.
type task struct {
	chunk    index.Chunk
	data     []byte    // its bytes, if they are not to be read from the store
	file     *baseFile // nil if the chunk can only be full
	start    int64     // the chunk's offset in its own file
	drift    int64     // how much further on its content is expected in the base file
	anchored bool      // the drift is exact, since an unchanged chunk lies right before it
	required bool      // its present form cannot stay, even if no delta is worthwhile
	// stays, in a prune, says which chunks it may depend on.
	stays func(id uint64) bool

	bases  []uint64 // of the result
	result []byte   // nil to leave the chunk as it is
}

// scratch is one goroutine's memory.
type scratch struct {
	base, rebuilt []byte
	check         delta.Delta
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// encode works out a task's result.
func (enc *encoder) encode(s *scratch, t *task) error {
	data := t.data
	if data == nil {
		stored, err := enc.load(&t.chunk)
		if err != nil {
			return fault.Ignore(err)
		}
		defer stored.Release()
		data = stored.Bytes
	}
	if t.file != nil {
		if err := enc.encodeDelta(s, t, data); err != nil {
			return err
		}
	}
	if t.result == nil && t.required {
		t.result = bytes.Clone(data)
	}
	return nil
}

// encodeDelta sets the result of a task to a delta that gives old, if that is worthwhile.
func (enc *encoder) encodeDelta(s *scratch, t *task, old []byte) (err error) {
	hints := enc.hints.matches[t.chunk.ID]
	if t.chunk.IsDelta() {
		if hints, err = enc.Reader.Compose(enc.ctx, enc.Writer.Index, &t.chunk, t.stays); fault.Ignore(err) != nil {
			return err
		}
	}
	if t.anchored {
		t.file.drift.Store(t.drift)
	} else if t.drift == unknownDrift {
		t.drift = t.file.drift.Load()
	}
	var bases []read.Extent
	if len(t.file.extents) > fewChunks {
		bases = fromHints(hints, len(old))
	}
	if bases == nil {
		if bases, err = t.file.choose(enc, old, t.start, t.drift); err != nil {
			return err
		}
	}
	var loaded []read.Extent
	var seeds []delta.Match
	s.base = s.base[:0]
	for _, e := range bases {
		if t.stays != nil && !t.stays(e.Chunk) {
			continue
		}
		at := len(s.base)
		if s.base, err = enc.readBase(s.base, t.file, e); err != nil {
			if fault.Ignore(err) != nil {
				return err
			}
			continue
		}
		loaded = append(loaded, e)
		for _, h := range hints {
			for _, m := range h.Matches {
				if h.Chunk.ID == e.Chunk {
					seeds = append(seeds, delta.Match{Base: at + m.Base, Target: m.Target, Len: m.Len})
				}
			}
		}
	}
	var d delta.Delta
	if len(seeds) > 0 {
		d = delta.Refine(s.base, old, seeds)
	} else {
		d = delta.Diff(s.base, old)
	}
	s.base, loaded = dropUnused(&d, s.base, loaded)
	t.noteDrift(&d, loaded)
	// A delta that saves little is not worth the chain that it lengthens.
	encoded := d.Encode(nil)
	if len(loaded) == 0 || len(encoded) > len(old)*3/4 {
		return nil
	}
	if s.check.Decode(encoded, len(old)) == nil {
		s.rebuilt, err = s.check.Apply(s.rebuilt[:0], s.base)
		if err == nil && bytes.Equal(s.rebuilt, old) {
			t.result = encoded
			for _, e := range loaded {
				t.bases = append(t.bases, e.Chunk)
			}
			return nil
		}
	}
	return errors.New("a new delta does not give back its chunk, so the chunk stays as it is; this machine's memory may be faulty")
}

// dropUnused takes the chunks that d does not copy from out of its base.
func dropUnused(d *delta.Delta, base []byte, chunks []read.Extent) ([]byte, []read.Extent) {
	end := len(base)
	for i, e := range slices.Backward(chunks) {
		size := int(e.End - e.Start)
		start := end - size
		if !slices.ContainsFunc(d.Ops, func(op delta.Op) bool { return op.Data == nil && op.From < end && op.From+op.Len > start }) {
			for j := range d.Ops {
				if op := &d.Ops[j]; op.Data == nil && op.From >= end {
					op.From -= size
				}
			}
			base, chunks, d.BaseSize = append(base[:start], base[end:]...), slices.Delete(chunks, i, i+1), d.BaseSize-size
		}
		end = start
	}
	return base, chunks
}

// noteDrift tells the next chunk where the last long copy came from.
func (t *task) noteDrift(d *delta.Delta, bases []read.Extent) {
	for _, op := range slices.Backward(d.Ops) {
		if op.Data != nil || op.Len < 256 {
			continue
		}
		from := int64(op.From)
		for _, e := range bases {
			if size := e.End - e.Start; from >= size {
				from -= size
				continue
			}
			if e.Start >= 0 {
				t.drift = e.Start + from - t.start - int64(op.At)
				t.file.drift.Store(t.drift)
			}
			return
		}
	}
}
