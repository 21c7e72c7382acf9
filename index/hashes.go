package index

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/yesterfs/yesterfs/index/internal/layers"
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

func (u *update) saveHashes(edits []hashEdit) {
	slices.SortFunc(edits, func(a, b hashEdit) int { return cmp.Or(cmp.Compare(a.prefix, b.prefix), cmp.Compare(a.id, b.id)) })
	keys, room := make([]layers.Key, len(edits)), make([]byte, 0, len(edits)*(prefixSize+6)+8)
	for i, e := range edits {
		key := binary.BigEndian.AppendUint64(room, e.prefix<<(64-8*prefixSize))
		key = appendKey(key[:prefixSize], e.id)
		keys[i], room = layers.Key{Bytes: slices.Clip(key), Deleted: e.dropped}, key[len(key):]
	}
	u.db.PutKeys(hashesBucket, keys)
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
