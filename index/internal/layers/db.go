// Package layers is the sorted key-value store under an index: a log-structured
// merge tree of bbolt databases.
//
// Changes go into a bbolt database in memory. When that is full, or is saved, it
// becomes a layer: one or more segments, each a bbolt database that is never
// written again. A query merges the layers, and the newest record of a key wins.
// Neighbouring layers are merged when the newer has grown to a share of the older,
// so a save writes about what has changed, however much the rest holds.
//
//	db := layers.New(files)
//	db.Update(func() error { return db.Put(table, key, value) })
//	db.Save(files, writeTopFile)
//	saved, _ := layers.Open(files, manifest, topFile)
//	value, found, _ := saved.Get(table, key)
//
// Get and Seek may run concurrently with each other, but with no other method.
package layers

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Table numbers a set of keys.
type Table uint8

const maxTables = 20

// ErrCorrupt means that something is not what was written.
var ErrCorrupt = errors.New("malformed record")

func corrupt(what string) error { return fmt.Errorf("%w: %s", ErrCorrupt, what) }

// File is a file that is open for reading.
type File = interface {
	io.ReaderAt
	io.Closer
}

// Files is a place for segments. Implementations must be comparable.
type Files interface {
	Open(name string) (f File, size int64, err error)
	Put(name string, data []byte) error
	Remove(name string) error
}

// DB is a saved set of tables, and the changes that have been made to it since.
type DB struct {
	recent *memoryLayer // the newest changes; nil if there are none
	own    []*layer     // older changes, newest first
	spill  Files        // where own is kept
	base   atomic.Pointer[[]*layer]

	// Rebuild, if set, is called when the saved part cannot be read. It returns
	// another DB with the same content, which takes that part's place.
	Rebuild    func() (*DB, error)
	rebuilding sync.Mutex
	replaced   []*layer // by Rebuild; a query may still be reading them
	failedAt   time.Time
}

// New returns an empty DB, which keeps in spill the changes that outgrow memory.
func New(spill Files) *DB {
	db := &DB{spill: spill}
	db.base.Store(new([]*layer))
	return db
}

// Draft returns a DB that starts with the content of a saved or frozen one. It
// copies nothing, and either may be closed first.
func (db *DB) Draft(spill Files) *DB {
	draft := New(spill)
	draft.Rebuild = db.Rebuild
	draft.base.Store(new(retained(*db.base.Load())))
	return draft
}

func retained(all []*layer) []*layer {
	for _, l := range all {
		for _, s := range l.segments {
			s.refs.Add(1)
		}
	}
	return all
}

func release(all ...*layer) {
	for _, l := range all {
		for _, s := range l.segments {
			s.release()
		}
	}
}

// Close releases the files, and removes those that hold unsaved changes.
func (db *DB) Close() {
	db.dropRecent()
	release(slices.Concat(db.own, db.replaced, *db.base.Swap(new([]*layer)))...)
	db.own, db.replaced = nil, nil
}

// Size returns about how many bytes the DB would take if it were saved.
func (db *DB) Size() int64 {
	return db.recent.size() + sizeOf(db.own) + sizeOf(*db.base.Load())
}

func sizeOf(all []*layer) (size int64) {
	for _, l := range all {
		for _, s := range l.segments {
			size += s.size()
		}
	}
	return size
}

// Check reads and checks every page of the saved part, whatever has been read before.
func (db *DB) Check() error {
	for _, l := range *db.base.Load() {
		for _, s := range l.segments {
			if err := s.copyTo(io.Discard); err != nil {
				return err
			}
		}
	}
	return nil
}

// Get returns the value of a key. The caller must not change it.
func (db *DB) Get(t Table, key []byte) (value []byte, found bool, err error) {
	r, known := db.recent.get(t, key)
	if !known {
		r, known, err = find(db.own, t, key)
	}
	if !known && err == nil {
		base := db.base.Load()
		if r, known, err = find(*base, t, key); err != nil {
			if err = db.recover(base, err); err == nil {
				r, known, err = find(*db.base.Load(), t, key)
			}
		}
	}
	return r.value, known && !r.deleted && err == nil, err
}

func find(all []*layer, t Table, key []byte) (record, bool, error) {
	for _, l := range all {
		if r, known, err := l.get(t, key); known || err != nil {
			return r, known, err
		}
	}
	return record{}, false, nil
}

// rebuildPause keeps a stream of failing queries from starting one rebuild each.
const rebuildPause = 5 * time.Second

// recover replaces a base that has failed. It returns nil if the query is worth repeating.
func (db *DB) recover(failed *[]*layer, cause error) error {
	db.rebuilding.Lock()
	defer db.rebuilding.Unlock()
	if db.base.Load() != failed {
		return nil
	}
	if db.Rebuild == nil || time.Since(db.failedAt) < rebuildPause {
		return cause
	}
	fresh, err := db.Rebuild()
	if err != nil {
		db.failedAt = time.Now()
		return fmt.Errorf("%w, and the index could not be made again: %s", cause, err.Error())
	}
	defer fresh.Close()
	db.replaced = append(db.replaced, *failed...)
	db.base.Store(new(retained(*fresh.base.Load())))
	return nil
}
