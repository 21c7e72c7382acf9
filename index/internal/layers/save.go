package layers

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"math"
	"slices"
)

// A saved DB is a top file and the segments that its manifest names. Every save
// writes the top file, so that holds the newest layer only while it is small.
// Tests lower the limit.
var topLimit int64 = 128 << 10

// A layer is merged into the next older one once that is at most this many times as
// large. A higher ratio means fewer layers and dead records, but more writing.
const layerRatio = 8

// Freeze ends a DB's changes without saving it, so that Draft can build on it.
func (db *DB) Freeze() error {
	if err := db.mergeOwn(0, math.MaxInt64); err != nil {
		return err
	}
	db.base.Store(new(slices.Concat(db.own, *db.base.Load())))
	db.own = nil
	return nil
}

// Save puts into to the segments that it lacks. Then it calls commit to write the
// top file, which must start with the given bytes and keep the manifest. Unless
// that succeeds, the new segments are removed. Afterwards the DB can only be closed.
func (db *DB) Save(to Files, commit func(start, manifest []byte) error) error {
	base := db.base.Load()
	all, err := db.prepare(to, *base)
	if err != nil && db.Check() != nil && db.recover(base, err) == nil {
		all, err = db.prepare(to, *db.base.Load())
	}
	if err != nil {
		return err
	}
	defer release(all[0])
	var start bytes.Buffer
	manifest, err := writeTop(&start, all, func(s *segment) bool { return s.home == nil })
	if err == nil {
		err = commit(start.Bytes(), manifest)
	}
	for _, l := range all {
		for _, s := range l.segments {
			if err == nil && s.temporary && s.home == to {
				s.temporary = false
			}
		}
	}
	return err
}

// prepare returns the layers to save: a new one, and those of base that it leaves alone.
func (db *DB) prepare(to Files, base []*layer) ([]*layer, error) {
	size, n := db.recent.size()+sizeOf(db.own), 0
	for ; n < len(base) && (base[n].inMemory() || sizeOf(base[n:n+1]) <= size*layerRatio); n++ {
		size += sizeOf(base[n : n+1])
	}
	m := merge{to: to, keepUpTo: topLimit, bottom: n == len(base)}
	merged, err := m.run(db.recent, slices.Concat(db.own, base[:n]))
	if err != nil {
		return nil, err
	}
	all := append([]*layer{merged}, base[n:]...)
	for _, l := range all {
		for _, s := range l.segments {
			if err := s.ensureIn(to); err != nil {
				release(merged)
				return nil, err
			}
		}
	}
	return all, nil
}

func (l *layer) inMemory() bool {
	return len(l.segments) == 0 || l.segments[0].home == nil
}

// ensureIn copies a segment that is a file elsewhere, or whose file has been
// deleted while it was open.
func (s *segment) ensureIn(to Files) error {
	if s.home == nil {
		return nil
	}
	file, size, err := to.Open(s.name())
	if err == nil {
		// A file of this name in another place may be the damaged one that s stands in for.
		if file.Close(); size == s.size() && s.home == to {
			return nil
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	data := bytes.NewBuffer(make([]byte, 0, s.size()))
	if err := s.copyTo(data); err != nil {
		return err
	}
	return to.Put(s.name(), data.Bytes())
}

// SaveWhole writes the start of a top file that needs no other, and returns its manifest.
func (db *DB) SaveWhole(w io.Writer) ([]byte, error) {
	m := merge{to: db.spill, keepUpTo: math.MaxInt64, bottom: true}
	merged, err := m.run(db.recent, slices.Concat(db.own, *db.base.Load()))
	if err != nil {
		return nil, err
	}
	defer release(merged)
	return writeTop(w, []*layer{merged}, func(*segment) bool { return true })
}

// writeTop writes the segments that belong inside the top file, and returns the
// manifest. For each layer that has the number of its segments, and for each of
// those its id, pages, root, offset in the top file plus 1 or else 0, and spans.
func writeTop(w io.Writer, all []*layer, inside func(*segment) bool) (manifest []byte, err error) {
	var written int64
	for _, l := range all {
		manifest = binary.AppendUvarint(manifest, uint64(len(l.segments)))
		for _, s := range l.segments {
			var place int64
			if inside(s) {
				if err := s.copyTo(w); err != nil {
					return nil, err
				}
				place, written = written+1, written+s.size()
			}
			manifest = append(manifest, s.id[:]...)
			for _, n := range []uint64{uint64(s.pages), s.root, uint64(place), uint64(len(s.spans))} {
				manifest = binary.AppendUvarint(manifest, n)
			}
			for _, span := range s.spans {
				manifest = appendField(appendField(append(manifest, byte(span.table)), span.first), span.last)
			}
		}
	}
	if written > 0 {
		return manifest, nil
	}
	b, err := newBuilder() // see firstReleaseBuckets
	if err != nil {
		return nil, err
	}
	_, empty, err := b.finish()
	if err == nil {
		_, err = w.Write(empty)
	}
	return manifest, err
}

// Bounds on what a manifest may claim.
const (
	maxPages  = 128 << 20 / pageSize
	maxLayers = 64
)

func decodeManifest(manifest []byte) (all []*layer, inside map[*segment]bool, err error) {
	f, inside := fields{rest: manifest}, map[*segment]bool{}
	for len(f.rest) > 0 && len(all) < maxLayers {
		l := &layer{}
		for n := f.number(); n > 0 && !f.bad; n-- {
			s := &segment{}
			copy(s.id[:], f.take(uint64(len(s.id))))
			pages, root, place := f.number(), f.number(), f.number()
			f.bad = f.bad || pages > maxPages || place > 1<<60
			s.pages, s.root, s.offset, inside[s] = int64(pages), root, int64(max(place, 1)-1), place > 0
			for n := f.number(); n > 0 && !f.bad; n-- {
				table := f.number()
				f.bad = f.bad || table >= maxTables
				s.spans = append(s.spans, &span{segment: s, table: Table(table % maxTables), first: f.field(), last: f.field()})
			}
			s.refs.Store(1)
			l.add(s)
		}
		all = append(all, l)
	}
	if f.bad || len(f.rest) > 0 {
		return nil, nil, corrupt("the index's list of files is malformed")
	}
	return all, inside, nil
}

// Open opens a saved DB, given its manifest and its top file, which must stay
// readable. It opens every segment, so that a later save may delete them.
func Open(files Files, manifest []byte, top io.ReaderAt) (*DB, error) {
	all, inside, err := decodeManifest(manifest)
	if err != nil {
		return nil, err
	}
	db := New(nil)
	db.base.Store(&all)
	for s, isInside := range inside {
		if isInside {
			s.file = top
			continue
		}
		s.home = files
		if err := s.open(); err != nil {
			db.Close()
			return nil, err
		}
	}
	return db, nil
}

// Names returns the files that a manifest names.
func Names(manifest []byte) (names []string) {
	_, inside, _ := decodeManifest(manifest)
	for s, isInside := range inside {
		if !isInside {
			names = append(names, s.name())
		}
	}
	slices.Sort(names)
	return names
}
