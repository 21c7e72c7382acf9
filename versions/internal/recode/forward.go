package recode

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// Forward stores each new chunk as a delta on chunks that the store has already. It
// is for a copy whose store cannot compute: nothing is read back or rewritten, since
// the bases come from the store that is being copied.
//
// A base always has a lower number than the delta, so no cycle can form. Heights are
// not kept: the length of a chain is found by following it.
type Forward struct {
	enc      *encoder
	unusable bitset.Set
	intact   func(pack uint64) (bool, error)
	aligned  *alignment // of the file that is being added

	mu     sync.Mutex
	chains map[uint64]chain
	packs  map[uint64]bool // what intact has said
}

// chain is the longest way from a chunk to a full one.
type chain struct {
	length int
	pack   uint64 // of the full chunk
}

// Earlier is the version of a file that the store holds, and its bytes from elsewhere.
type Earlier struct {
	State  *index.State
	Kept   bitset.Set // of its chunks, those that the new version has too
	ReadAt func(p []byte, off int64) bool
}

// NewForward returns an encoder of forward deltas. Nothing is made to depend on an unusable
// chunk, or on a pack for which intact, unless it is nil, says false. Close must be called.
func (r *Recoder) NewForward(ctx context.Context, unusable bitset.Set, intact func(pack uint64) (bool, error)) *Forward {
	f := &Forward{unusable: unusable, intact: intact, chains: map[uint64]chain{}, packs: map[uint64]bool{}}
	f.enc = r.newEncoder(ctx, func(*index.Chunk, []uint64) {})
	f.enc.readBase = f.readBase
	return f
}

// StartFile says that the chunks which follow belong to a new version of a file.
func (f *Forward) StartFile(earlier Earlier) error {
	if f.aligned = align(nil, 0, nil); earlier.ReadAt == nil {
		return nil
	}
	extents, err := read.Layout(f.enc.Writer.Index, earlier.State.Content, earlier.State.Size)
	if f.aligned = align(extents, earlier.State.ID, func() bitset.Set { return earlier.Kept }); f.aligned.file != nil {
		f.aligned.file.readAt = earlier.ReadAt
	}
	return fault.Ignore(err)
}

// Readable reports whether the store has all that it takes to read a chunk.
func (f *Forward) Readable(id uint64) (bool, error) {
	_, _, err := f.follow(id)
	return err == nil, fault.Ignore(err)
}

// Skip passes over a chunk of the file that the store has.
func (f *Forward) Skip(id uint64, offset int64) { f.aligned.shares(id, offset) }

// Add stores a chunk of the file, for which c is the log's record without a form. One
// that the store knows is stored full, since newer chunks may depend on it.
func (f *Forward) Add(c index.Chunk, data []byte, offset int64) error {
	t := f.aligned.task(offset)
	if t.chunk, t.data, t.required = c, bytes.Clone(data), true; c.Size == 0 {
		t.file = nil
	}
	f.aligned.lose()
	return f.enc.add(t)
}

// Close stores what is left, and returns the packs.
func (f *Forward) Close() ([]pack.Written, error) { return f.enc.finish(nil) }

func (f *Forward) readBase(dst []byte, file *baseFile, e read.Extent) ([]byte, error) {
	c, chain, err := f.follow(e.Chunk)
	if err != nil || chain.length >= f.limit(chain) {
		return dst, cmp.Or(err, errNoBase)
	}
	if grown, ok := f.enc.appendChecked(dst, &c, func(p []byte) bool { return file.readAt(p, e.Start) }); ok {
		return grown, nil
	}
	return dst, errNoBase
}

// limit returns the length at which a chain ends, and its next version is stored
// full. With one limit, a file that changes everywhere each day would be sent whole on
// one day; so it lies between half the cap and the cap. It goes by the pack in which the
// chain starts, so that the chunks of a pack die together and it need not be rewritten.
func (f *Forward) limit(c chain) int {
	const golden = 0x9e3779b9 // spreads consecutive numbers evenly over 32 bits
	return f.enc.Cap - int(uint64(uint32(c.pack*golden))*uint64(f.enc.Cap/2+1)>>32)
}

// follow returns a chunk and its chain, or an error that means damage if a part of that is lost.
func (f *Forward) follow(id uint64) (index.Chunk, chain, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.followLocked(id)
}

func (f *Forward) followLocked(id uint64) (c index.Chunk, longest chain, err error) {
	if c, err = read.Lookup(f.enc.Writer.Index, id); err != nil {
		return c, longest, err
	}
	if known, ok := f.chains[id]; ok {
		return c, known, nil
	}
	if _, asked := f.packs[c.Pack]; !asked {
		if f.packs[c.Pack] = true; f.intact != nil {
			f.packs[c.Pack], err = f.intact(c.Pack)
		}
	}
	if !f.packs[c.Pack] || f.unusable.Has(id) || slices.ContainsFunc(c.Bases, func(base uint64) bool { return base >= id }) {
		return c, longest, cmp.Or(err, errNoBase)
	}
	longest.pack = c.Pack
	for _, base := range c.Bases {
		_, below, err := f.followLocked(base)
		if err != nil {
			return c, longest, err
		}
		if below.length >= longest.length {
			longest = chain{below.length + 1, below.pack}
		}
	}
	f.chains[id] = longest
	return c, longest, nil
}

// AddDependents adds to a set of unusable chunks all the forward deltas that depend on them.
func AddDependents(x *index.Index, unusable bitset.Set) error {
	if len(unusable) == 0 {
		return nil
	}
	return x.EachChunk(func(c *index.Chunk) error {
		if slices.ContainsFunc(c.Bases, unusable.Has) {
			unusable.Add(c.ID)
		}
		return nil
	})
}
