package scan

import (
	"encoding/binary"
	"errors"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
)

// numbering gives each distinct chunk one number. The index is ordered by number
// alone, which keeps it small and its writes sequential; so the table from hash
// to number is built here, in one pass, when a backup has something to read.
type numbering struct {
	x       *index.Index
	damaged bitset.Set
	ids     map[uint64]uint64 // by the start of the hash, or the next free value after it
	first   uint64            // the first number given out here
	next    uint64
	hashes  [][]index.Hash // of the new chunks, in pages
	revived bitset.Set
}

const hashPage = 1024

func newNumbering(x *index.Index, damaged bitset.Set) (*numbering, error) {
	first := x.Summary().Next.Chunk
	n := &numbering{x: x, damaged: damaged, ids: map[uint64]uint64{}, first: first, next: first, revived: bitset.Set{}}
	return n, x.EachChunk(func(c *index.Chunk) error {
		key := binary.LittleEndian.Uint64(c.Hash[:])
		for n.ids[key] != 0 {
			key++
		}
		n.ids[key] = c.ID
		return nil
	})
}

func (n *numbering) number(hash *index.Hash) (uint64, Status, error) {
	key := binary.LittleEndian.Uint64(hash[:])
	for ; n.ids[key] != 0; key++ {
		id := n.ids[key]
		if id >= n.first {
			if i := id - n.first; n.hashes[i/hashPage][i%hashPage] == *hash {
				return id, Stored, nil
			}
			continue
		}
		c, _, err := n.x.Chunk(id)
		if err != nil {
			return 0, Stored, err
		}
		if c.Hash != *hash {
			continue
		}
		if (c.IsDelta() || n.damaged.Has(id)) && n.revived.Add(id) {
			return id, Revived, nil
		}
		return id, Stored, nil
	}
	id := n.next
	if id > index.MaxID {
		return 0, Stored, errors.New("the store has used all its chunk numbers; start a new one")
	}
	i := id - n.first
	if i%hashPage == 0 {
		n.hashes = append(n.hashes, make([]index.Hash, hashPage))
	}
	n.hashes[i/hashPage][i%hashPage], n.ids[key], n.next = *hash, id, id+1
	return id, New, nil
}
