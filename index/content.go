package index

import "iter"

// Content is the encoded list of a file's chunks and holes. In one store, two
// files have equal Content exactly if they have the same bytes and holes.
type Content string

// Run is Count chunks with consecutive numbers from First, or a hole of Hole bytes.
type Run struct {
	First, Count uint64
	Hole         int64
}

func (d *decoder[T]) run(next uint64) Run {
	head := d.uint()
	d.require(head > 1)
	if head&1 != 0 {
		return Run{Hole: int64(head >> 1)}
	}
	run := Run{First: d.idNear(next), Count: head >> 1}
	d.require(run.Count <= MaxID+1-run.First)
	return run
}

// Runs yields the list in file order.
func (c Content) Runs() iter.Seq[Run] {
	return func(yield func(Run) bool) {
		var next uint64
		for d := (decoder[string]{rest: string(c)}); len(d.rest) > 0; {
			run := d.run(next)
			if d.bad || !yield(run) {
				return
			}
			if run.Count > 0 {
				next = run.First + run.Count
			}
		}
	}
}

// Chunks yields the number of each chunk in file order.
func (c Content) Chunks() iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for run := range c.Runs() {
			for id := run.First; id < run.First+run.Count; id++ {
				if !yield(id) {
					return
				}
			}
		}
	}
}

// valid reports whether the list is well formed and names no chunk from limit on.
func (c Content) valid(limit uint64) bool {
	d := decoder[string]{rest: string(c)}
	for next := uint64(0); len(d.rest) > 0; {
		if run := d.run(next); run.Count > 0 {
			next = run.First + run.Count
			d.require(next <= limit)
		}
	}
	return !d.bad
}

// ContentBuilder makes a Content. The zero value is an empty file.
type ContentBuilder struct {
	encoded []byte
	next    uint64 // the number after the last encoded chunk
	open    Run
}

// AddChunk appends a chunk.
func (b *ContentBuilder) AddChunk(id uint64) {
	if b.open.Count == 0 || id != b.open.First+b.open.Count {
		b.flush()
		b.open.First = id
	}
	b.open.Count++
}

// AddHole appends n bytes of hole.
func (b *ContentBuilder) AddHole(n int64) {
	if n > 0 && b.open.Count > 0 {
		b.flush()
	}
	b.open.Hole += n
}

func (b *ContentBuilder) flush() {
	switch run := b.open; {
	case run.Count > 0:
		b.encoded = appendNear(appendUints(b.encoded, run.Count<<1), run.First, b.next)
		b.next = run.First + run.Count
	case run.Hole > 0:
		b.encoded = appendUints(b.encoded, uint64(run.Hole)<<1|1)
	}
	b.open = Run{}
}

// Finish returns the list and empties the builder.
func (b *ContentBuilder) Finish() Content {
	b.flush()
	c := Content(b.encoded)
	b.encoded, b.next = b.encoded[:0], 0
	return c
}
