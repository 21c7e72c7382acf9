package recode

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/chunker"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Recoder re-encodes the chunks of one store for one Writer.
type Recoder struct {
	Writer   *repo.Writer
	Reader   *read.Reader
	Cap      int
	Meter    *progress.Meter
	Unusable bitset.Set // chunks that are damaged, whether or not they are marked

	// The rest is optional knowledge from the backup that has just been made.
	Landmarks map[uint64]*Landmarks
	// Hints holds, for an old chunk, the forward scan's matches turned round.
	Hints map[uint64][]read.Source
	// Live reads from the source's file with this ID, for chunks from FirstNew on.
	// What it gives is checked against the chunk's hash.
	Live     func(file uint64, p []byte, off int64) bool
	FirstNew uint64

	bridging bool // a delta may be a base, since the order of last use rules out cycles

	mu      sync.Mutex
	damaged map[uint64]bool // found, and not yet marked in the log
	// Found counts the chunks that turned out to be damaged.
	Found int
}

// load reads a chunk, and notes it if it is damaged.
func (r *Recoder) load(ctx context.Context, c *index.Chunk) (read.Data, error) {
	data, err := r.Reader.Chunk(ctx, r.Writer.Index, c)
	if fault.Is(err) && !c.Damaged {
		r.noteDamage(c.ID)
	}
	return data, err
}

func (r *Recoder) noteDamage(id uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.damaged == nil {
		r.damaged = map[uint64]bool{}
	}
	r.damaged[id] = true
}

// takeDamage returns the chunks to mark in the next commit.
func (r *Recoder) takeDamage() []uint64 {
	ids := slices.Sorted(maps.Keys(r.damaged))
	r.damaged, r.Found = nil, r.Found+len(ids)
	return ids
}

// run encodes tasks on every core and packs the results in order.
type run struct {
	*Recoder
	ctx    context.Context
	queue  *ordered.Queue
	packer *pack.Writer
	tasks  []task
	bytes  int
	// done is told of each chunk's new bases, or of none if it is now full.
	done func(c *index.Chunk, bases []uint64)
}

func (r *Recoder) start(ctx context.Context, done func(*index.Chunk, []uint64)) *run {
	return &run{Recoder: r, ctx: ctx, queue: ordered.New(ctx), packer: r.Writer.NewPacker(ctx), done: done}
}

const unknownDrift = math.MinInt64

// addPair queues the chunks of a pair's old file that want accepts. It may change the task.
func (r *run) addPair(p *pair, want func(*task) bool) error {
	x := r.Writer.Index
	old, err := read.Layout(x, p.old.Content, p.old.Size)
	if err != nil {
		return ignoreDamage(err)
	}
	next, err := read.Layout(x, p.next.Content, p.next.Size)
	if ignoreDamage(err) != nil {
		return err
	}
	var file *successor
	var starts map[uint64]int64
	if next = slices.DeleteFunc(next, func(e read.Extent) bool { return e.Chunk == 0 }); len(next) > 0 {
		file = &successor{id: p.next.ID, extents: next}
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
		if err := r.add(t); err != nil {
			return err
		}
		drift, anchored = unknownDrift, false
	}
	return nil
}

func (r *run) add(t task) error {
	r.tasks = append(r.tasks, t)
	if r.bytes += int(t.chunk.Size); r.bytes < 1<<20 && len(r.tasks) < 64 {
		return nil
	}
	return r.submit()
}

func (r *run) submit() error {
	tasks, bytes := r.tasks, r.bytes
	r.tasks, r.bytes = nil, 0
	return r.queue.Go(func() error {
		s := scratches.Get().(*scratch)
		defer scratches.Put(s)
		for i := range tasks {
			t := &tasks[i]
			if i > 0 && t.drift == unknownDrift && tasks[i-1].file == t.file {
				t.drift = tasks[i-1].drift
			}
			if err := r.encode(r.ctx, s, t); err != nil {
				return err
			}
		}
		return nil
	}, func() error {
		r.Meter.Add(0, int64(bytes))
		for i := range tasks {
			t := &tasks[i]
			if t.result == nil {
				continue
			}
			c := index.Chunk{ID: t.chunk.ID, Form: index.Form{Bases: t.bases}, Height: t.chunk.Height}
			if err := r.packer.Add(c, t.result, t.bases == nil && len(t.result) >= chunker.Min); err != nil {
				return err
			}
			r.done(&t.chunk, t.bases)
		}
		return nil
	})
}

// flush returns once done has been told of every task so far.
func (r *run) flush() error {
	if len(r.tasks) > 0 {
		if err := r.submit(); err != nil {
			return err
		}
	}
	return r.queue.Flush()
}

// finish ends the run, whose feeding ended with err, and returns its packs.
func (r *run) finish(err error) ([]pack.Written, error) {
	if err == nil {
		err = r.flush()
	}
	err = cmp.Or(err, r.queue.Wait())
	packs, failed := r.packer.Close()
	return packs, cmp.Or(err, failed)
}

func sortedHeights(heights map[uint64]uint8) []index.Height {
	list := make([]index.Height, 0, len(heights))
	for _, id := range slices.Sorted(maps.Keys(heights)) {
		list = append(list, index.Height{Chunk: id, Height: heights[id]})
	}
	return list
}
