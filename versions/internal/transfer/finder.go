package transfer

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// Finder reads chunks of one store out of another that holds some of the same points.
// A chunk is looked for in the file that has the same path at a point of the same name,
// and what is found there is compared with its hash. It is for one goroutine.
type Finder struct {
	x      *index.Index
	keys   *seal.Keys
	other  Origin
	places map[uint64][]filePart // of each chunk

	openState *index.State
	open      *read.File
}

// filePart is an offset in a file of the other store.
type filePart struct {
	file   *index.State
	offset int64
}

// A chunk is tried in this many places, since the other store may have damage of its own.
const maxPlaces = 3

// NewFinder works out where the wanted chunks of x lie in the other store. It reads no file data.
func NewFinder(x *index.Index, keys *seal.Keys, wanted bitset.Set, other Origin) (*Finder, error) {
	f := &Finder{x: x, keys: keys, other: other, places: map[uint64][]filePart{}}
	theirs := pointsByName(other.Index)
	var failed error
	err := x.EachVersions(func(versions []index.Entry) bool {
		for _, e := range slices.Backward(versions) { // a newer version is the quicker to read
			if !wanted.HasAny(e.Content) {
				continue
			}
			for _, p := range slices.Backward(x.Span(e.From, e.To)) {
				if theirs[p.Name] != nil {
					if failed = f.locate(&e, p.Number, theirs[p.Name].Number, wanted); fault.Is(failed) {
						failed = nil
					}
					break
				}
			}
		}
		return failed == nil
	})
	return f, cmp.Or(err, failed)
}

func (f *Finder) locate(e *index.Entry, point, otherPoint uint64, wanted bitset.Set) error {
	names, err := pathOf(f.x, e, point)
	if err != nil {
		return err
	}
	twin := &index.Entry{State: index.State{ID: index.RootID}}
	for _, name := range names {
		if twin, err = lookup(f.other.Index, twin.ID, name, otherPoint); twin == nil {
			return err
		}
	}
	if !twin.IsFile() || twin.Size != e.Size {
		return nil
	}
	extents, err := read.Layout(f.x, e.Content, e.Size)
	for _, part := range extents {
		if wanted.Has(part.Chunk) && len(f.places[part.Chunk]) < maxPlaces {
			f.places[part.Chunk] = append(f.places[part.Chunk], filePart{&twin.State, part.Start})
		}
	}
	return err
}

// Has reports whether the other store should hold a chunk.
func (f *Finder) Has(id uint64) bool { return f.places[id] != nil }

// Read returns the bytes of a chunk, or nil if the other store cannot give them.
func (f *Finder) Read(ctx context.Context, id uint64) ([]byte, error) {
	for _, place := range f.places[id] {
		c, err := read.Lookup(f.x, id)
		if err == nil && place.file != f.openState {
			f.openState = nil
			if f.open, err = f.other.Reader.Open(f.other.Index, place.file); err == nil {
				f.openState = place.file
			}
		}
		data := make([]byte, c.Size)
		if err == nil {
			err = readFull(ctx, f.open, data, place.offset)
		}
		if err == nil && f.keys.Hash(data) == c.Hash {
			return data, nil
		}
		if err != nil && !fault.Is(err) {
			return nil, err
		}
	}
	return nil, nil
}

// Heal gives heal the fewest chunks that make the lacking ones readable. Those are the
// bad ones that have not been healed in another way. A delta that is itself whole comes
// back with its bases, and is fetched only if they cannot be.
func (f *Finder) Heal(ctx context.Context, own *read.Reader, bad, lacking bitset.Set, heal func(id uint64, data []byte) error) error {
	readable := map[uint64]bool{}
	var mend func(id uint64) (bool, error)
	mend = func(id uint64) (bool, error) {
		if ok, tried := readable[id]; tried || !lacking.Has(id) {
			return ok || !tried, nil
		}
		readable[id] = false
		c, found, err := f.x.Chunk(id)
		if !found {
			return false, err
		}
		ok := slices.ContainsFunc(c.Bases, bad.Has)
		if ok {
			item, err := own.Item(ctx, f.x, &c.Form)
			if ok = err == nil; ok {
				item.Release()
			}
		}
		for i := 0; ok && i < len(c.Bases); i++ {
			if ok, err = mend(c.Bases[i]); err != nil {
				return false, err
			}
		}
		if !ok {
			data, err := f.Read(ctx, id)
			if data == nil {
				return false, err
			}
			if err := heal(id, data); err != nil {
				return false, err
			}
		}
		readable[id] = true
		return true, nil
	}
	for _, id := range slices.Sorted(maps.Keys(f.places)) {
		if _, err := mend(id); err != nil {
			return err
		}
	}
	return nil
}
