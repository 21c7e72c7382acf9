package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"runtime/debug"

	"go.etcd.io/bbolt"
)

type bucket int

const (
	metaBucket        bucket = iota // "summary" → Summary
	pointsBucket                    // number → Point
	checkpointsBucket               // name → point
	packsBucket                     // number → Pack
	chunksBucket                    // number/16 → up to 16 chunks
	damagedBucket                   // chunk
	nowBucket                       // folder, name → the newest point's entry
	pastBucket                      // folder, name, 0, from → an entry that has ended
	goneBucket                      // folder, node, name: a name that was deleted; see fork
	placesBucket                    // file, folder, name
	touchedBucket                   // point, folder: an entry of the folder began or ended there
	prunedBucket                    // the name of a point that was removed
	bucketCount
)

var bucketNames = [bucketCount]string{
	"meta", "points", "checkpoints", "packs", "chunks", "damaged", "now", "past", "gone", "places", "touched", "pruned",
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// bbolt does not checksum its data pages, so each value ends with a sum of its
// key and itself.
func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func checked(key, stored []byte) ([]byte, error) {
	n := len(stored) - 4
	if n < 0 || checksum(key, stored[:n]) != binary.LittleEndian.Uint32(stored[n:]) {
		return nil, corrupt("an index record fails its checksum")
	}
	return stored[:n:n], nil
}

// guard turns bbolt's panics and memory faults on a damaged file into an error.
// Use it as: defer guard(&err)().
func guard(err *error) func() {
	before := debug.SetPanicOnFault(true)
	return func() {
		debug.SetPanicOnFault(before)
		if cause := recover(); cause != nil {
			*err = fmt.Errorf("%w: reading the index: %v", ErrCorrupt, cause)
		}
	}
}

// tables is the buckets of one transaction.
type tables [bucketCount]*bbolt.Bucket

func (t *tables) bind(tx *bbolt.Tx) error {
	for i, name := range bucketNames {
		if t[i] = tx.Bucket([]byte(name)); t[i] == nil {
			return corrupt("the index has no bucket " + name)
		}
	}
	return nil
}

// get returns nil for an absent key.
func (t *tables) get(b bucket, key []byte) ([]byte, error) {
	found, stored := t[b].Cursor().Seek(key)
	if !bytes.Equal(found, key) {
		return nil, nil
	}
	return checked(found, stored)
}

// errStop ends a scan early.
var errStop = errors.New("stop")

func (t *tables) scan(b bucket, prefix []byte, visit func(key, value []byte) error) error {
	return t.scanFrom(b, prefix, prefix, visit)
}

func (t *tables) scanFrom(b bucket, prefix, start []byte, visit func(key, value []byte) error) (err error) {
	defer guard(&err)()
	c := t[b].Cursor()
	var prev []byte
	for key, stored := c.Seek(start); key != nil && bytes.HasPrefix(key, prefix); key, stored = c.Next() {
		value, err := checked(key, stored)
		if err == nil && bytes.Compare(prev, key) >= 0 {
			err = corrupt("index keys are out of order")
		}
		if err == nil {
			err = visit(key, value)
		}
		if errors.Is(err, errStop) {
			return nil
		}
		if err != nil {
			return err
		}
		prev = key
	}
	return nil
}

// update is a write transaction.
type update struct {
	tables
	used    int64 // bytes that the records need, to tell when the file is mostly air
	summary Summary
	points  []Point
}

// recordOverhead is what bbolt spends on each key.
const recordOverhead = 16

func (u *update) put(b bucket, key, value []byte) error {
	if old := u.tables[b].Get(key); old != nil {
		u.used -= int64(recordOverhead + len(key) + len(old))
	}
	value = binary.LittleEndian.AppendUint32(value, checksum(key, value))
	u.used += int64(recordOverhead + len(key) + len(value))
	return u.tables[b].Put(key, value)
}

func (u *update) delete(b bucket, key []byte) error {
	old := u.tables[b].Get(key)
	if old == nil {
		return nil
	}
	u.used -= int64(recordOverhead + len(key) + len(old))
	return u.tables[b].Delete(key)
}
