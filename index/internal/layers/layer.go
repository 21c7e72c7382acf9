package layers

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sync/atomic"
)

// record is a key with its value, or with the news that it was deleted. A nil key
// marks the end of an iteration.
type record struct {
	key, value []byte
	deleted    bool
}

// Neighbouring records share one bbolt value, a group, which spares most of what
// bbolt spends on each key. The group's key is that of its first record.
const groupSize = 400

// appendRecord adds a record to a group: unless it is the first, its key with the
// length before it; then 0 for a deletion, or the value's length plus 1 and the value.
func appendRecord(group []byte, r record) []byte {
	if len(group) > 0 {
		group = appendField(group, r.key)
	}
	if r.deleted {
		return append(group, 0)
	}
	return append(binary.AppendUvarint(group, uint64(len(r.value))+1), r.value...)
}

func appendField(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

// fields reads numbers and byte strings. After a fault it returns zeros, so that
// a caller checks once, at the end.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) number() uint64 {
	v, n := binary.Uvarint(f.rest)
	if n <= 0 {
		f.rest, f.bad = nil, true
		return 0
	}
	f.rest = f.rest[n:]
	return v
}

func (f *fields) take(n uint64) []byte {
	if n > uint64(len(f.rest)) {
		f.rest, f.bad = nil, true
		return nil
	}
	taken := f.rest[:n:n]
	f.rest = f.rest[n:]
	return taken
}

func (f *fields) field() []byte { return f.take(f.number()) }

// record reads what follows a key in a group.
func (f *fields) record(key []byte) (record, error) {
	size := f.number()
	r := record{key: key, value: f.take(max(size, 1) - 1), deleted: size == 0}
	if f.bad || len(key) == 0 {
		return record{}, errPage
	}
	return r, nil
}

// span is the records of one table in one segment.
type span struct {
	segment     *segment
	table       Table
	first, last []byte // keys
	root        atomic.Pointer[page]
}

// seek returns the path to the group that would hold a key.
func (s *span) seek(path []step, key []byte) ([]step, error) {
	root := s.root.Load()
	if root == nil {
		p, err := s.segment.tableRoot(s.table)
		if err != nil {
			return nil, err
		}
		root = &p
		s.root.Store(root)
	}
	return s.segment.descend(path[:0], *root, key)
}

// layer is segments whose keys do not overlap, in order of table and key.
type layer struct {
	segments []*segment
	spans    [maxTables][]*span
	merges   int // how often a draft has merged these records
}

func (l *layer) add(s *segment) {
	l.segments = append(l.segments, s)
	for _, span := range s.spans {
		l.spans[span.table] = append(l.spans[span.table], span)
	}
}

// spansFrom returns the spans of a table that do not end before key.
func (l *layer) spansFrom(t Table, key []byte) []*span {
	i, _ := slices.BinarySearchFunc(l.spans[t], key, func(s *span, key []byte) int { return bytes.Compare(s.last, key) })
	return l.spans[t][i:]
}

func (l *layer) get(t Table, key []byte) (record, bool, error) {
	spans := l.spansFrom(t, key)
	if len(spans) == 0 || bytes.Compare(key, spans[0].first) < 0 {
		return record{}, false, nil
	}
	var room [4]step
	path, err := spans[0].seek(room[:], key)
	if err != nil {
		return record{}, false, err
	}
	found, rest := elementAt(path)
	for group := (fields{rest: rest}); ; found = group.field() {
		r, err := group.record(found)
		if side := bytes.Compare(found, key); side >= 0 || len(group.rest) == 0 || err != nil {
			return r, side == 0, err
		}
	}
}

// layerCursor is an iterator over one table of a layer.
type layerCursor struct {
	spans []*span // from the present one on
	path  []step  // empty between two spans
	group fields
	room  [4]step
}

// seek returns the first record whose key is not below key.
func (c *layerCursor) seek(key []byte) (r record, err error) {
	if len(c.spans) == 0 {
		return record{}, nil
	}
	if c.path, err = c.spans[0].seek(c.room[:], key); err != nil {
		return record{}, err
	}
	for r, err = c.enterGroup(); r.key != nil && bytes.Compare(r.key, key) < 0; {
		r, err = c.next()
	}
	return r, err
}

func (c *layerCursor) enterGroup() (record, error) {
	key, rest := elementAt(c.path)
	c.group = fields{rest: rest}
	return c.group.record(key)
}

func (c *layerCursor) next() (r record, err error) {
	if len(c.group.rest) > 0 {
		return c.group.record(c.group.field())
	}
	before, _ := elementAt(c.path)
	if c.path, err = c.spans[0].segment.advance(c.path); err != nil {
		return record{}, err
	}
	if len(c.path) == 0 {
		return c.nextSpan()
	}
	// Without this check, forged branches could lead through the same leaves without end.
	if key, _ := elementAt(c.path); bytes.Compare(before, key) >= 0 {
		return record{}, errOrder
	}
	return c.enterGroup()
}

func (c *layerCursor) nextSpan() (record, error) {
	c.spans = c.spans[1:]
	return c.seek(nil)
}

var errOrder = corrupt("index keys are out of order")
