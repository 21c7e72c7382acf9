package index

import (
	"cmp"
	"encoding/binary"
	"slices"
)

// The table from hash to chunk keeps this many bytes of each hash, and the chunk's
// own record decides. Among 800 million chunks, one search in 1,400 reads a record in vain.
const prefixSize = 5

func hashPrefix(h *Hash) uint64 { return binary.BigEndian.Uint64(h[:]) >> (64 - 8*prefixSize) }

// hashEdit adds a chunk to the table, or takes it out.
type hashEdit struct {
	prefix, id uint64
	dropped    bool
}

func (u *update) saveHashes(edits []hashEdit) error {
	slices.SortFunc(edits, func(a, b hashEdit) int { return cmp.Compare(a.prefix, b.prefix) })
	for _, e := range edits {
		key := binary.BigEndian.AppendUint64(make([]byte, 0, 16), e.prefix<<(64-8*prefixSize))
		key = appendKey(key[:prefixSize], e.id)
		var err error
		if e.dropped {
			err = u.delete(hashesBucket, key)
		} else {
			err = u.put(hashesBucket, key, nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// FindChunk returns the chunk with this hash. Its Bases must not be changed.
func (x *Index) FindChunk(hash Hash) (c Chunk, found bool, err error) {
	err = x.scan(hashesBucket, hash[:prefixSize], func(key, _ []byte) error {
		d := decoder[[]byte]{rest: key[prefixSize:]}
		candidate, present, err := x.Chunk(d.key())
		if present && candidate.Hash == hash {
			c, found = candidate, true
			return errStop
		}
		return err
	})
	return c, found, err
}
