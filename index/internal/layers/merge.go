package layers

import (
	"bytes"
	"errors"
	"io/fs"
	"slices"
)

// segmentSize is the least at which a segment is ended. A large layer gets up to
// four times as much, so that it does not take too many open files. Tests lower it.
var segmentSize int64 = 8 << 20

// merge makes one layer out of the changes in memory and some layers.
type merge struct {
	to Files
	// A result that is one segment of at most this size stays in memory.
	keepUpTo int64
	// bottom says that no layer lies below, so that deletions need not be kept.
	bottom bool

	limit   int64
	builder *builder
	result  *layer
}

func (m *merge) run(recent *memoryLayer, from []*layer) (_ *layer, err error) {
	m.result, m.limit = &layer{}, min(max(sizeOf(from)/32, segmentSize), 4*segmentSize)
	for t := Table(0); t < maxTables && err == nil; t++ {
		var in merger
		if err = in.open(recent, t, nil, from); err == nil {
			err = m.copyTable(t, &in)
		}
	}
	if err == nil {
		err = m.endSegment(len(m.result.segments) == 0)
	}
	if err == nil {
		return m.result, nil
	}
	if m.builder != nil {
		m.builder.close()
	}
	release(m.result)
	return nil, err
}

func (m *merge) copyTable(t Table, in *merger) (err error) {
	for r := in.present(); r.key != nil; r = in.present() {
		if c := in.untouchedSegment(); c != nil {
			err = m.carryOver(in, c)
		} else if r.deleted && m.bottom {
			err = in.next()
		} else if err = m.add(t, r); err == nil {
			err = in.next()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// untouchedSegment returns the present input if it stands at the start of a large
// segment of one table, within whose keys no other input has any. Chunks are
// numbered in order of arrival, so that spares most of the work on a large index.
func (m *merger) untouchedSegment() *layerCursor {
	c, ok := m.inputs[m.least].from.(*layerCursor)
	if !ok {
		return nil
	}
	span := c.spans[0]
	if len(span.segment.spans) > 1 || span.segment.size() < segmentSize/2 || !bytes.Equal(span.first, m.present().key) {
		return nil
	}
	for i := range m.inputs {
		if i != m.least && bytes.Compare(m.inputs[i].key, span.last) <= 0 {
			return nil
		}
	}
	return c
}

// carryOver puts the segment that c stands in into the result as it is.
func (m *merge) carryOver(in *merger, c *layerCursor) error {
	if err := m.endSegment(false); err != nil {
		return err
	}
	c.spans[0].segment.refs.Add(1)
	m.result.add(c.spans[0].segment)
	r, err := c.nextSpan()
	err = in.replace(in.least, r, err)
	in.choose()
	return err
}

func (m *merge) add(t Table, r record) (err error) {
	if m.builder != nil && m.builder.bytes >= m.limit {
		if err := m.endSegment(false); err != nil {
			return err
		}
	}
	if m.builder == nil {
		if m.builder, err = newBuilder(); err != nil {
			return err
		}
	}
	return m.builder.add(t, r)
}

func (m *merge) endSegment(only bool) error {
	b := m.builder
	if m.builder = nil; b == nil {
		return nil
	}
	s, data, err := b.finish()
	if err != nil {
		return err
	}
	if m.result.add(s); only && s.size() <= m.keepUpTo {
		return nil
	}
	s.home, s.temporary = m.to, true
	// In a cache, another process may clear away what no index names yet. Once open, it is safe.
	for attempt := 0; ; attempt++ {
		if err = m.to.Put(s.name(), data); err == nil {
			err = s.open()
		}
		if attempt == 4 || !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
}

// A draft merges its own layers when it has this many of one size. It is saved
// soon, so it writes less and leaves more layers than Save does.
const draftFanIn = 8

// spillRecent turns the changes in memory into a layer.
func (db *DB) spillRecent() error {
	if err := db.mergeOwn(0, 0); err != nil {
		return err
	}
	for len(db.own) >= draftFanIn && db.own[draftFanIn-1].merges == db.own[0].merges {
		merges := db.own[0].merges + 1
		if err := db.mergeOwn(draftFanIn, 0); err != nil {
			return err
		}
		db.own[0].merges = merges
	}
	return nil
}

// mergeOwn replaces the changes in memory and the n newest layers by one.
func (db *DB) mergeOwn(n int, keepUpTo int64) error {
	m := merge{to: db.spill, keepUpTo: keepUpTo, bottom: n == len(db.own) && len(*db.base.Load()) == 0}
	merged, err := m.run(db.recent, db.own[:n])
	if err != nil {
		return err
	}
	db.dropRecent()
	release(db.own[:n]...)
	db.own = slices.Replace(db.own, 0, n, merged)
	return nil
}
