package layers

import (
	"bytes"
	"slices"
)

// Key is a record without a value, or its deletion.
type Key struct {
	Bytes   []byte
	Deleted bool
}

// batch is the keys that one call of PutKeys has given.
type batch struct {
	table Table
	keys  []Key
}

// batchCost is what a batch counts towards memoryLimit at least, since each one slows every query of its table.
const batchCost = 64 << 10

// PutKeys sets and deletes many keys inside Update. They must be distinct and in
// order, and Put and Delete must never be used on their table. It is for random
// keys, for which bbolt would rewrite all its pages in every Update: they wait in
// a list, until the changes in memory become a layer.
func (db *DB) PutKeys(t Table, keys []Key) {
	if m := db.recent; len(keys) > 0 {
		size := int64(len(keys) * (len(keys[0].Bytes) + 2))
		m.batches = append(m.batches, batch{t, keys})
		m.bytes, m.batchBytes = m.bytes+size, m.batchBytes+max(2*size, batchCost)
	}
}

// from returns an iterator over the keys that are not below start.
func (b batch) from(start []byte) *batchCursor {
	i, _ := slices.BinarySearchFunc(b.keys, start, func(k Key, start []byte) int { return bytes.Compare(k.Bytes, start) })
	return &batchCursor{b.keys[i:]}
}

type batchCursor struct{ rest []Key }

func (c *batchCursor) next() (r record, _ error) {
	if len(c.rest) > 0 {
		r, c.rest = record{key: c.rest[0].Bytes, deleted: c.rest[0].Deleted}, c.rest[1:]
	}
	return r, nil
}

func (m *memoryLayer) getFromBatches(t Table, key []byte) (record, bool) {
	for _, b := range slices.Backward(m.batches) {
		if b.table != t {
			continue
		}
		if r, _ := b.from(key).next(); r.key != nil && bytes.Equal(r.key, key) {
			return r, true
		}
	}
	return record{}, false
}
