package layers

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"os"

	"go.etcd.io/bbolt"
)

// The first release takes index.db for its own, and reports damage unless the file
// starts with a bbolt database that has these buckets. Empty, they take no page.
var firstReleaseBuckets = []string{
	"meta", "points", "checkpoints", "packs", "chunks", "damaged", "now", "past", "gone", "places", "touched", "pruned",
}

// bbolt keeps a transaction's records in memory, and at the commit a second copy.
const transactionSize = 1 << 20

// builder makes one segment from records that come in order of table and key.
type builder struct {
	segment *segment
	bolt    *bbolt.DB
	file    *os.File
	tx      *bbolt.Tx

	groupKey, group []byte
	lastKey         []byte
	bytes           int64 // of all groups
	committed       int64 // of those in earlier transactions
}

func newBuilder() (b *builder, err error) {
	b = &builder{segment: &segment{}}
	_, _ = rand.Read(b.segment.id[:]) // never fails
	b.segment.refs.Store(1)
	if b.bolt, b.file, err = openBolt(); err != nil {
		return nil, err
	}
	b.tx, err = b.bolt.Begin(true)
	for i := 0; i < len(firstReleaseBuckets) && err == nil; i++ {
		_, err = b.tx.CreateBucket([]byte(firstReleaseBuckets[i]))
	}
	if err != nil {
		b.close()
		return nil, err
	}
	return b, nil
}

func (b *builder) close() {
	if b.tx != nil {
		_ = b.tx.Rollback() // fails only if it has ended
	}
	b.bolt.Close()
}

// add keeps r.key until the next call.
func (b *builder) add(t Table, r record) error {
	s := b.segment
	newTable := len(s.spans) == 0 || s.spans[len(s.spans)-1].table != t
	if newTable || len(b.group) >= groupSize || len(r.value) >= groupSize {
		if err := b.endGroup(newTable); err != nil {
			return err
		}
	}
	if newTable {
		s.spans = append(s.spans, &span{segment: s, table: t, first: bytes.Clone(r.key)})
	}
	if b.group == nil {
		b.groupKey, b.group = r.key, make([]byte, 0, max(groupSize+80, len(r.value)+8))
	}
	b.group, b.lastKey = appendRecord(b.group, r), r.key
	return nil
}

func (b *builder) endGroup(endsTable bool) error {
	if b.group == nil {
		return nil
	}
	span := b.segment.spans[len(b.segment.spans)-1]
	if endsTable {
		span.last = bytes.Clone(b.lastKey)
	}
	bucket, err := b.tx.CreateBucketIfNotExists(bucketName(span.table))
	if err != nil {
		return err
	}
	bucket.FillPercent = 1
	if err := bucket.Put(b.groupKey, b.group); err != nil {
		return err
	}
	if b.bytes, b.group = b.bytes+int64(len(b.group)), nil; b.bytes-b.committed < transactionSize {
		return nil
	}
	if err := b.tx.Commit(); err != nil {
		return err
	}
	b.committed = b.bytes
	b.tx, err = b.bolt.Begin(true)
	return err
}

// finish returns the segment, which reads from the returned bytes, and closes the builder.
func (b *builder) finish() (*segment, []byte, error) {
	defer b.close()
	err := b.endGroup(true)
	if err == nil {
		err = b.tx.Commit()
	}
	if err == nil {
		b.tx, err = b.bolt.Begin(false)
	}
	if err != nil {
		return nil, nil, err
	}
	s := b.segment
	s.pages, s.root = b.tx.Size()/pageSize, uint64(b.tx.Cursor().Bucket().Root())
	// The last pages may be free ones, which bbolt has never written.
	if err := b.file.Truncate(b.tx.Size()); err != nil {
		return nil, nil, err
	}
	data := make([]byte, s.pages*pageSize, s.size())
	if _, err := b.file.ReadAt(data, 0); err != nil {
		return nil, nil, err
	}
	for number := range s.pages {
		data = binary.LittleEndian.AppendUint32(data, s.sum(number, data[number*pageSize:]))
	}
	s.file = bytes.NewReader(data)
	return s, data, nil
}
