package intake

import (
	"errors"
	"hash/maphash"
	"math"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
)

// Numbering gives each distinct chunk one number: the one that it has in the index,
// or else the next unused one. Its memory grows with the new chunks only.
type Numbering struct {
	x       *index.Index
	damaged bitset.Set
	intact  func(pack uint64) (bool, error)
	packs   map[uint64]bool // what intact has said
	revived bitset.Set
	last    uint64 // the number of the last chunk, if the index had it

	first, next uint64         // the numbers of the first new chunk, and of the next
	hashes      [][]index.Hash // of the new chunks, in pages
	slots       []uint32       // a hash table of 1 + a place in hashes, at most half full
	seed        maphash.Seed
}

const hashPage = 1024

// NewNumbering starts after the chunks of x. Those in damaged must be stored afresh,
// and so must those of a pack for which intact, unless it is nil, says false.
func NewNumbering(x *index.Index, damaged bitset.Set, intact func(pack uint64) (bool, error)) *Numbering {
	first := x.Summary().Next.Chunk
	return &Numbering{
		x: x, damaged: damaged, intact: intact, packs: map[uint64]bool{}, revived: bitset.Set{},
		first: first, next: first, slots: make([]uint32, hashPage), seed: maphash.MakeSeed(),
	}
}

// Next returns the lowest number that has not been given out.
func (n *Numbering) Next() uint64 { return n.next }

// Number returns a chunk's number, and what the store needs of it.
func (n *Numbering) Number(hash *index.Hash) (uint64, Status, error) {
	slot := n.slot(hash)
	if *slot != 0 {
		return n.first + uint64(*slot) - 1, Stored, nil
	}
	c, found, err := n.find(hash)
	if err != nil {
		return 0, Stored, err
	}
	if n.last = c.ID; found {
		status, err := n.statusOf(&c)
		return c.ID, status, err
	}
	count := n.next - n.first
	if n.next > index.MaxID || count >= math.MaxInt32 {
		return 0, Stored, errors.New("the store has used all its chunk numbers; start a new one")
	}
	if count%hashPage == 0 {
		n.hashes = append(n.hashes, make([]index.Hash, hashPage))
	}
	*n.hash(count), *slot = *hash, uint32(count+1)
	if n.next++; 2*count >= uint64(len(n.slots)) {
		n.slots = make([]uint32, 2*len(n.slots))
		for i := range count + 1 {
			*n.slot(n.hash(i)) = uint32(i + 1)
		}
	}
	return n.next - 1, New, nil
}

func (n *Numbering) hash(i uint64) *index.Hash { return &n.hashes[i/hashPage][i%hashPage] }

// slot returns the slot that holds a new chunk, or the empty one that would.
func (n *Numbering) slot(hash *index.Hash) *uint32 {
	for i := maphash.Bytes(n.seed, hash[:]); ; i++ {
		if slot := &n.slots[i%uint64(len(n.slots))]; *slot == 0 || *n.hash(uint64(*slot) - 1) == *hash {
			return slot
		}
	}
}

// find first tries the chunk after the last one. A file that is read again mostly
// goes on as it did before, and that spares a random read of the index.
func (n *Numbering) find(hash *index.Hash) (index.Chunk, bool, error) {
	if n.last != 0 {
		if c, found, err := n.x.Chunk(n.last + 1); err != nil || found && c.Hash == *hash {
			return c, found, err
		}
	}
	return n.x.FindChunk(*hash)
}

func (n *Numbering) statusOf(c *index.Chunk) (_ Status, err error) {
	usable := !c.IsDelta() && !n.damaged.Has(c.ID)
	if usable && n.intact != nil {
		var asked bool
		if usable, asked = n.packs[c.Pack]; !asked {
			usable, err = n.intact(c.Pack)
			n.packs[c.Pack] = usable
		}
	}
	if !usable && n.revived.Add(c.ID) {
		return Revived, err
	}
	return Stored, err
}
