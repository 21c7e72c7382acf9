package check

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/parity"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// packSet is what is known of the packs in use.
type packSet struct {
	packs []index.Pack // by number
	sizes []int64      // for each, how much of it is there; -1 if it has no file
	read  bitset.Set   // the packs that this check has read
	whole bitset.Set   // those of them in which it found nothing
	// passed holds the chunks that were found sound while their packs were read.
	passed bitset.Set
}

// findPack returns the position of a pack among packs that are sorted by number, or
// else of the next one.
func findPack(packs []index.Pack, id uint64) (int, bool) {
	return slices.BinarySearchFunc(packs, id, func(p index.Pack, id uint64) int { return cmp.Compare(p.ID, id) })
}

// listPacks compares the packs in use with the store's files.
func (c *Checker) listPacks(ctx context.Context) (*packSet, error) {
	files, err := c.Repo.Backend.List(ctx, pack.Dir)
	if err != nil {
		return nil, err
	}
	set := &packSet{
		packs: make([]index.Pack, 0, len(files)), sizes: make([]int64, 0, len(files)),
		read: bitset.Set{}, whole: bitset.Set{}, passed: bitset.Set{},
	}
	known := make([]bool, len(files))
	err = c.Index.EachPack(func(p index.Pack, _ index.Usage) error {
		size, name := int64(-1), strings.TrimPrefix(pack.Path(p.Name), pack.Dir+"/")
		if i, found := slices.BinarySearchFunc(files, name, func(f storage.Info, name string) int { return strings.Compare(f.Name, name) }); found {
			size, known[i] = files[i].Size, true
		}
		if !p.Retired {
			set.packs, set.sizes = append(set.packs, p), append(set.sizes, size)
		}
		return nil
	})
	for i := 0; i < len(files) && len(c.Problems) == 0; i++ {
		if _, ours := pack.ParseName(files[i].Name); ours && !known[i] {
			c.Notes = append(c.Notes, "an interrupted run has left packs behind; the next backup reuses or removes them")
			break
		}
	}
	return set, err
}

// checkPacks reads the packs that the check is to read, and compares the others' sizes.
func (c *Checker) checkPacks(ctx context.Context) (*packSet, error) {
	set, err := c.listPacks(ctx)
	if err != nil {
		return nil, err
	}
	var chosen bitset.Set
	if c.choose != nil {
		chosen = c.choose(set.packs)
	}
	var total int64
	for i, p := range set.packs {
		switch resized := max(set.sizes[i], 0) != p.Size; {
		case c.Quick:
		case c.sound.Has(p.ID) && !resized:
			c.Bytes += p.Size
		case c.readsAll() || chosen.Has(p.ID) || resized:
			set.read.Add(p.ID)
			total += p.Size
		}
	}
	if !c.Quick {
		c.Meter.Stage("reading packs", 0, total)
	}
	queue := ordered.NewWide(ctx, packsAtOnce())
	for i, p := range set.packs {
		if !set.read.Has(p.ID) && max(set.sizes[i], 0) == p.Size {
			continue
		}
		var result packResult
		err := queue.Go(func() (err error) {
			if set.sizes[i] >= 0 {
				result, err = c.checkPack(ctx, p)
			}
			return err
		}, func() error {
			c.notePack(set, i, &result)
			return nil
		})
		if err != nil {
			break
		}
	}
	return set, queue.Wait()
}

// packsAtOnce bounds the packs in memory, whatever the number of cores.
func packsAtOnce() int { return min(runtime.GOMAXPROCS(0), 4) }

type packResult struct {
	size   int64 // of the whole pack; 0 if it cannot be had
	mended bool
	parity parity.State
	passed []uint64 // chunks
}

// checkPack checks a pack against its name, its parity and the index. A quick check
// comes here only with a pack of the wrong size, to learn whether parity mends it.
func (c *Checker) checkPack(ctx context.Context, p index.Pack) (result packResult, err error) {
	var data []byte
	if !c.Quick {
		if data, err = c.Repo.GetPack(ctx, p.Name); err != nil && !fault.Is(err) {
			return result, err
		}
	}
	if pack.NameOf(data) != p.Name {
		whole, err := c.Repo.Parity.Mend(ctx, p.Name)
		if err != nil {
			return result, fault.Ignore(err)
		}
		data, result.mended = whole.Data, whole.Mended
	}
	if result.size = int64(len(data)); c.Quick {
		return result, nil
	}
	if result.parity, err = c.Repo.Parity.Check(ctx, p.Name, data); err != nil {
		return result, err
	}
	result.passed, err = c.checkFrames(p, data)
	return result, err
}

// checkFrames returns the chunks that a pack's table lists and that are sound where
// the index has them. Any other chunk in the pack is read by itself later, as are
// those that a resumed backup has numbered anew.
func (c *Checker) checkFrames(p index.Pack, data []byte) (passed []uint64, err error) {
	file, frames, err := pack.Parse(c.Repo.Keys, data)
	if err != nil || file.Salt != p.Salt {
		return nil, nil //nolint:nilerr // reading its chunks will show what that costs
	}
	for _, f := range frames {
		var decoded []byte
		for _, listed := range f.Items {
			chunk, found, err := c.Index.Chunk(listed.ID)
			if err != nil {
				return nil, err
			}
			if !found || chunk.Pack != p.ID || chunk.Frame != f.Offset || chunk.FrameLen != f.Len {
				continue
			}
			if decoded == nil {
				if decoded, err = file.Decode(f.Offset, f.Len); err != nil {
					break
				}
			}
			if item, err := pack.Item(decoded, &chunk.Form); err == nil && c.matches(&chunk, item) {
				passed = append(passed, chunk.ID)
			}
		}
	}
	return passed, nil
}

// matches compares a full chunk with its hash. A delta must be rebuilt for that.
func (c *Checker) matches(chunk *index.Chunk, item []byte) bool {
	return chunk.IsDelta() || c.Repo.Keys.Hash(item) == chunk.Hash
}

func (c *Checker) notePack(set *packSet, i int, result *packResult) {
	p, stored := set.packs[i], set.sizes[i]
	if !c.Quick {
		c.Bytes += max(stored, 0)
		c.Meter.Add(0, p.Size)
	}
	if result.size == 0 {
		c.noteBadPack(p, stored)
		return
	}
	for _, id := range result.passed {
		set.passed.Add(id)
	}
	set.sizes[i] = result.size
	switch result.parity {
	case parity.Missing:
		c.noParity = append(c.noParity, p)
	case parity.Damaged:
		c.badParity = append(c.badParity, p)
	case parity.Sound:
	}
	if result.size != p.Size {
		c.returned = append(c.returned, index.Pack{ID: p.ID, Size: result.size})
	}
	if result.mended || stored != result.size {
		c.mendable = append(c.mendable, p)
	} else if result.size == p.Size && result.parity == parity.Sound && !c.Quick {
		set.whole.Add(p.ID)
	}
}

func (c *Checker) noteBadPack(p index.Pack, stored int64) {
	switch {
	case c.Quick:
		c.problem("%s is lost or has the wrong size", pack.Path(p.Name))
	case stored <= 0:
		c.problem("%s is lost or cannot be read", pack.Path(p.Name))
	default:
		c.problem("%s is damaged", pack.Path(p.Name))
	}
	if c.badPacks = append(c.badPacks, p); stored >= p.Size {
		c.garbled = append(c.garbled, p)
	}
	if size := min(max(stored, 0), pack.MaxSize); size != p.Size {
		p.Size = size
		c.resized = append(c.resized, p)
	}
}
