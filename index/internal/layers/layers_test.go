package layers

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"go.etcd.io/bbolt"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// shrink makes a few hundred records fill several layers of several segments.
func shrink(t testing.TB) {
	memory, segment, top := memoryLimit, segmentSize, topLimit
	memoryLimit, segmentSize, topLimit = 100<<10, 24<<10, 40<<10
	t.Cleanup(func() { memoryLimit, segmentSize, topLimit = memory, segment, top })
}

// disk is Files in memory, with the top file that was saved last.
type disk struct {
	files         map[string][]byte
	top, manifest []byte
	written       int
	epoch         int // a handle from an earlier one is dead
}

func newDisk() *disk { return &disk{files: map[string][]byte{}} }

type handle struct {
	*bytes.Reader
	disk  *disk
	epoch int
}

func (handle) Close() error { return nil }

func (h handle) ReadAt(p []byte, off int64) (int, error) {
	if h.epoch != h.disk.epoch {
		return 0, syscall.EIO
	}
	return h.Reader.ReadAt(p, off)
}

func (d *disk) Open(name string) (File, int64, error) {
	data, present := d.files[name]
	if !present {
		return nil, 0, fs.ErrNotExist
	}
	return handle{bytes.NewReader(data), d, d.epoch}, int64(len(data)), nil
}

func (d *disk) Put(name string, data []byte) error {
	d.files[name], d.written = bytes.Clone(data), d.written+len(data)
	return nil
}

func (d *disk) Remove(name string) error { delete(d.files, name); return nil }

func (d *disk) open(t testing.TB) *DB {
	db, err := Open(d, d.manifest, bytes.NewReader(d.top))
	must(t, err)
	t.Cleanup(db.Close)
	return db
}

// save saves and closes a draft, deletes what that leaves over, and returns the next draft.
func (d *disk) save(t testing.TB, db *DB) *DB {
	must(t, db.Save(d, func(start, manifest []byte) error {
		d.top, d.manifest, d.written = start, manifest, d.written+len(start)+len(manifest)
		return nil
	}))
	db.Close()
	maps.DeleteFunc(d.files, func(name string, _ []byte) bool { return !slices.Contains(Names(d.manifest), name) })
	draft := d.open(t).Draft(d)
	t.Cleanup(draft.Close)
	return draft
}

type model [4]map[string]string

func newModel() model { return model{{}, {}, {}, {}} }

// change makes up to count edits: to random keys, or at the end of table 2. Table 3 gets a batch.
func (m model) change(t testing.TB, db *DB, rng *rand.Rand, count int) {
	must(t, db.Update(func() (err error) {
		var keys []Key
		for n := 100 + rng.IntN(300); n < 700 && count > 100; n += 1 + rng.IntN(50) {
			key := Key{Bytes: fmt.Append(nil, n), Deleted: rng.IntN(2) == 0}
			if m[3][string(key.Bytes)], keys = "", append(keys, key); key.Deleted {
				delete(m[3], string(key.Bytes))
			}
		}
		db.PutKeys(3, keys)
		for i := 0; i < count && err == nil; i++ {
			table, key := Table(rng.IntN(3)), fmt.Sprint(rng.IntN(700))
			if table == 2 {
				key = fmt.Sprintf("%06d", len(m[table]))
			} else if rng.IntN(3) == 0 {
				delete(m[table], key)
				err = db.Delete(table, []byte(key))
				continue
			}
			size := rng.IntN(200)
			if rng.IntN(200) == 0 {
				size = rng.IntN(30_000)
			}
			m[table][key] = strings.Repeat(string(rune('a'+rng.IntN(26))), size)
			err = db.Put(table, []byte(key), []byte(m[table][key]))
		}
		return err
	}))
}

// compare returns the first error of a query, and fails the test on a wrong answer.
func (m model) compare(t testing.TB, db *DB, prefix, start string) error {
	t.Helper()
	for table, want := range m {
		keys := slices.DeleteFunc(slices.Sorted(maps.Keys(want)), func(key string) bool { return !strings.HasPrefix(key, prefix) || key < start })
		c := db.Seek(Table(table), []byte(prefix), []byte(start))
		for ; c.Key != nil; c.Next() {
			if len(keys) == 0 || string(c.Key) != keys[0] || string(c.Value) != want[keys[0]] {
				t.Fatalf("table %d gives %q where %q are left", table, c.Key, keys)
			}
			keys = keys[1:]
		}
		if c.Err != nil {
			return c.Err
		} else if len(keys) > 0 {
			t.Fatalf("table %d lacks %q", table, keys)
		}
		for n := range 100 {
			key := fmt.Sprint(prefix, n)
			value, found, err := db.Get(Table(table), []byte(key))
			if err != nil {
				return err
			}
			if wanted, present := want[key]; found != present || string(value) != wanted {
				t.Fatalf("table %d gives %t and %d bytes for %q", table, found, len(value), key)
			}
		}
	}
	return nil
}

func TestLayersAgreeWithAModel(t *testing.T) {
	shrink(t)
	for seed := range uint64(3) {
		rng, m, d := rand.New(rand.NewPCG(seed, 0)), newModel(), newDisk()
		db := New(d)
		for step := range 100 {
			m.change(t, db, rng, 1+rng.IntN(2)*rng.IntN(300))
			refused := errors.New("refused")
			err := db.Update(func() error {
				db.PutKeys(3, []Key{{Bytes: []byte("1x")}})
				return errors.Join(db.Put(0, []byte("1x"), nil), refused)
			})
			if !errors.Is(err, refused) {
				t.Fatal(err)
			}
			switch rng.IntN(2 + 20*int(seed)) {
			case 0:
				db = d.save(t, db)
			case 1:
				must(t, db.Freeze())
				frozen := db
				db = frozen.Draft(d)
				frozen.Close()
			}
			if prefix := fmt.Sprint(rng.IntN(7)); step%5 == 0 {
				must(t, m.compare(t, db, prefix, prefix+"3"))
			}
		}
		other := newDisk() // which lacks every segment
		must(t, m.compare(t, other.save(t, db), "", ""))
	}
}

// filled returns a disk with several segments, and what it holds.
func filled(t testing.TB) (*disk, model) {
	rng, m, d := rand.New(rand.NewPCG(1, 0)), newModel(), newDisk()
	db := New(d)
	for _, count := range []int{1500, 100, 5} {
		m.change(t, db, rng, count)
		db = d.save(t, db)
	}
	return d, m
}

func TestASaveWritesAboutWhatChanged(t *testing.T) {
	shrink(t)
	rng, m, d := rand.New(rand.NewPCG(1, 0)), newModel(), newDisk()
	db := New(d)
	for range 20 {
		m.change(t, db, rng, 3000)
	}
	db = d.save(t, db)
	d.written = 0
	const saves = 60
	for range saves {
		m.change(t, db, rng, 5)
		db = d.save(t, db)
	}
	if mean := int64(d.written / saves); mean > db.Size()/30 {
		t.Errorf("a save of five records writes %d bytes of %d", mean, db.Size())
	}
}

func TestAnUnsavedDraftLeavesNoFile(t *testing.T) {
	shrink(t)
	d, m := filled(t)
	before := slices.Sorted(maps.Keys(d.files))
	db := d.open(t).Draft(d)
	for range 3 {
		newModel().change(t, db, rand.New(rand.NewPCG(2, 0)), 500)
	}
	if err := db.Save(d, func(_, _ []byte) error { return syscall.ENOSPC }); !errors.Is(err, syscall.ENOSPC) || len(d.files) == len(before) {
		t.Fatalf("saving gives %v, with %d files", err, len(d.files))
	}
	if db.Close(); !slices.Equal(before, slices.Sorted(maps.Keys(d.files))) {
		t.Errorf("%d files have become %d", len(before), len(d.files))
	}
	must(t, m.compare(t, d.open(t), "", ""))
}

func TestDamageToAnyPageGivesAnErrorOrIsHealed(t *testing.T) {
	shrink(t)
	d, m := filled(t)
	sound := newDisk()
	sound.save(t, d.open(t).Draft(sound))
	var noticed int
	for _, file := range d.files {
		for at := 17; at < len(file); at += pageSize + 13 {
			file[at] ^= 1
			db := d.open(t)
			if err := db.Check(); !errors.Is(err, ErrCorrupt) {
				t.Fatalf("checking damage at %d gives %v", at, err)
			}
			if err := m.compare(t, db, "", ""); errors.Is(err, ErrCorrupt) {
				noticed++
			} else {
				must(t, err)
			}
			db.Rebuild = func() (*DB, error) { return sound.open(t), nil }
			must(t, m.compare(t, db, "", ""))
			file[at] ^= 1
		}
	}
	if noticed < 20 {
		t.Errorf("queries met only %d of the damaged pages", noticed)
	}
}

func TestAFileIsOpenedAgainWhenItsHandleDies(t *testing.T) {
	shrink(t)
	d, m := filled(t)
	db, files := d.open(t), d.files
	d.epoch, d.files = 1, nil
	if err := m.compare(t, db, "", ""); !errors.Is(err, syscall.EIO) || errors.Is(err, ErrCorrupt) {
		t.Errorf("with the drive gone, a query gives %v", err)
	}
	d.files = files
	must(t, m.compare(t, db, "", ""))
}

func TestEverySegmentIsABboltDatabase(t *testing.T) {
	shrink(t)
	d, _ := filled(t)
	for _, file := range append(slices.Collect(maps.Values(d.files)), d.top) {
		must(t, ReadBolt(bytes.NewReader(file), func(tx *bbolt.Tx) error { return <-tx.Check() }))
	}
}

// A forger can put the checksums right, so no content of a page may cause a panic or an endless walk.
func FuzzSegment(f *testing.F) {
	d := newDisk()
	db := New(d)
	newModel().change(f, db, rand.New(rand.NewPCG(1, 0)), 150)
	var whole bytes.Buffer
	manifest, err := db.SaveWhole(&whole)
	must(f, err)
	db.Close()
	for number := range uint32(whole.Len() / pageSize) {
		f.Add(manifest, number*pageSize+8, []byte{1, 0, 1, 0})
		f.Add(manifest, number*pageSize+24, []byte{byte(number), 0})
	}
	f.Fuzz(func(t *testing.T, manifest []byte, at uint32, patch []byte) {
		file := bytes.Clone(whole.Bytes())
		db, err := Open(d, manifest, bytes.NewReader(file))
		if err != nil {
			return
		}
		defer db.Close()
		copy(file[int(at)%len(file):], patch)
		for _, l := range *db.base.Load() {
			for _, s := range l.segments {
				for number := int64(0); number < s.pages && s.size() <= int64(len(file)); number++ {
					binary.LittleEndian.PutUint32(file[s.pages*pageSize+number*sumSize:], s.sum(number, file[number*pageSize:]))
				}
			}
		}
		for table := range Table(3) {
			c := db.Seek(table, nil, nil)
			for ; c.Key != nil; c.Next() {
				_, _, _ = db.Get(table, c.Key)
			}
			if c.Err != nil && !errors.Is(c.Err, ErrCorrupt) && !errors.Is(c.Err, io.EOF) {
				t.Fatal(c.Err)
			}
		}
	})
}
