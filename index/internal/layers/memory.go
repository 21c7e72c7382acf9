package layers

import (
	"bytes"
	"cmp"
	"io"
	"os"

	"go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

func memoryFile() (*os.File, error) {
	fd, err := unix.MemfdCreate("yesterfs-index", unix.MFD_CLOEXEC)
	if err != nil { // an old kernel, or a strict sandbox
		return unnamedFile(os.TempDir())
	}
	return os.NewFile(uintptr(fd), "yesterfs-index"), nil
}

func opener(file *os.File) func(string, int, os.FileMode) (*os.File, error) {
	return func(string, int, os.FileMode) (*os.File, error) { return file, nil }
}

// openBolt returns an empty bbolt database and its file, which lies in memory.
// bbolt maps its file and writes all over it, which a store's drive need not allow.
func openBolt() (*bbolt.DB, *os.File, error) {
	file, err := memoryFile()
	if err != nil {
		return nil, nil, err
	}
	db, err := bbolt.Open(file.Name(), 0o600, &bbolt.Options{
		NoSync: true, NoGrowSync: true, NoStatistics: true, PageSize: pageSize, InitialMmapSize: 64 << 20, OpenFile: opener(file),
	})
	return db, file, err
}

func bucketName(t Table) []byte { return []byte{'A' + byte(t)} }

// memoryLayer holds the newest changes. Each value has one more byte at its end,
// so that an empty one can stand for a deletion.
type memoryLayer struct {
	bolt    *bbolt.DB
	tx      *bbolt.Tx // all queries share it; they only move cursors of their own
	buckets [maxTables]*bbolt.Bucket
	bytes   int64 // of the keys and values that were put

	batches    []batch // oldest first
	batchBytes int64
}

func (m *memoryLayer) size() int64 {
	if m == nil {
		return 0
	}
	return m.bytes
}

func (m *memoryLayer) begin(writable bool) (err error) {
	m.end()
	if m.tx, err = m.bolt.Begin(writable); err != nil {
		return err
	}
	for t := range m.buckets {
		m.buckets[t] = m.tx.Bucket(bucketName(Table(t)))
	}
	return nil
}

func (m *memoryLayer) end() {
	if m.tx != nil {
		_ = m.tx.Rollback() // fails only if it has been committed
	}
	m.tx, m.buckets = nil, [maxTables]*bbolt.Bucket{}
}

func (db *DB) dropRecent() {
	if m := db.recent; m != nil {
		m.end()
		m.bolt.Close()
	}
	db.recent = nil
}

func memoryRecord(key, stored []byte) record {
	n := max(len(stored)-1, 0)
	return record{key: key, value: stored[:n:n], deleted: len(stored) == 0}
}

func (m *memoryLayer) get(t Table, key []byte) (record, bool) {
	if m == nil {
		return record{}, false
	}
	if m.buckets[t] == nil {
		return m.getFromBatches(t, key)
	}
	found, stored := m.buckets[t].Cursor().Seek(key)
	if found == nil || !bytes.Equal(found, key) {
		return record{}, false
	}
	return memoryRecord(found, stored), true
}

// memoryCursor is an iterator over one table of a memoryLayer.
type memoryCursor struct{ *bbolt.Cursor }

func (c memoryCursor) next() (record, error) { return memoryRecord(c.Next()), nil }

// memoryLimit is the size from which the changes in memory become a layer. Tests lower it.
var memoryLimit int64 = 6 << 20

// Update runs change, which may call Put and Delete, and sees their effect in its
// queries. If Update fails, none of them takes effect.
func (db *DB) Update(change func() error) (err error) {
	if m := db.recent; m != nil && m.tx.Size()+m.batchBytes > memoryLimit {
		if err := db.spillRecent(); err != nil {
			return err
		}
	}
	if db.recent == nil {
		bolt, _, err := openBolt()
		if err != nil {
			return err
		}
		db.recent = &memoryLayer{bolt: bolt}
	}
	m := db.recent
	defer func(batches int) {
		if err != nil {
			m.batches = m.batches[:batches]
		}
		err = cmp.Or(err, m.begin(false))
	}(len(m.batches))
	if err := m.begin(true); err != nil {
		return err
	}
	if err := change(); err != nil {
		return err
	}
	return m.tx.Commit()
}

// Put sets a key, inside Update. It keeps value. Many keys in one Update should
// come about in order: bbolt takes quadratic time for random ones.
func (db *DB) Put(t Table, key, value []byte) error { return db.recent.put(t, key, append(value, 1)) }

// Delete removes a key, inside Update.
func (db *DB) Delete(t Table, key []byte) error { return db.recent.put(t, key, nil) }

func (m *memoryLayer) put(t Table, key, stored []byte) (err error) {
	if m.buckets[t] == nil {
		if m.buckets[t], err = m.tx.CreateBucket(bucketName(t)); err != nil {
			return err
		}
	}
	m.buckets[t].FillPercent = 0.8
	m.bytes += int64(len(key) + len(stored))
	return m.buckets[t].Put(key, stored)
}

// ReadBolt gives a view of any bbolt database, which it first copies into memory.
func ReadBolt(r io.Reader, view func(*bbolt.Tx) error) error {
	file, err := memoryFile()
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := io.Copy(file, r); err != nil {
		return err
	}
	db, err := bbolt.Open(file.Name(), 0, &bbolt.Options{ReadOnly: true, OpenFile: opener(file)})
	if err != nil {
		return corrupt(err.Error())
	}
	defer db.Close()
	return db.View(view)
}
