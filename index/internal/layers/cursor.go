package layers

import (
	"bytes"
	"slices"
)

// input is one layer's part in a merge.
type input struct {
	record // the next that it gives
	from   interface{ next() (record, error) }
}

// merger walks one table of several layers side by side, the newest first in inputs.
type merger struct {
	inputs []input
	prefix []byte // of all the keys that are wanted
	least  int    // the input that has the present record
}

func (m *merger) open(recent *memoryLayer, t Table, start []byte, groups ...[]*layer) error {
	m.inputs = m.inputs[:0]
	if recent != nil && recent.buckets[t] != nil {
		c := memoryCursor{recent.buckets[t].Cursor()}
		m.add(input{memoryRecord(c.Seek(start)), c})
	} else if recent != nil {
		for _, b := range slices.Backward(recent.batches) {
			if b.table == t {
				c := b.from(start)
				r, _ := c.next()
				m.add(input{r, c})
			}
		}
	}
	for _, group := range groups {
		for _, l := range group {
			spans := l.spansFrom(t, start)
			if len(spans) == 0 || bytes.Compare(spans[0].first, start) > 0 && !m.wants(spans[0].first) {
				continue
			}
			c := &layerCursor{spans: spans}
			r, err := c.seek(start)
			if err != nil {
				return err
			}
			m.add(input{r, c})
		}
	}
	m.choose()
	return nil
}

func (m *merger) wants(key []byte) bool { return key != nil && bytes.HasPrefix(key, m.prefix) }

func (m *merger) add(in input) {
	if m.wants(in.key) {
		m.inputs = append(m.inputs, in)
	}
}

func (m *merger) choose() {
	m.least = 0
	for i := 1; i < len(m.inputs); i++ {
		if bytes.Compare(m.inputs[i].key, m.inputs[m.least].key) < 0 {
			m.least = i
		}
	}
}

// present returns the newest record of the lowest key, which may be a deletion.
func (m *merger) present() record {
	if len(m.inputs) == 0 {
		return record{}
	}
	return m.inputs[m.least].record
}

// next moves every input past the present key.
func (m *merger) next() error {
	key := m.present().key
	for i := len(m.inputs) - 1; i >= m.least; i-- {
		if in := &m.inputs[i]; i == m.least || bytes.Equal(in.key, key) {
			r, err := in.from.next()
			if err = m.replace(i, r, err); err != nil {
				return err
			}
		}
	}
	m.choose()
	return nil
}

// replace gives an input its next record, or ends it.
func (m *merger) replace(i int, r record, err error) error {
	switch {
	case err != nil:
		return err
	case !m.wants(r.key):
		m.inputs = slices.Delete(m.inputs, i, i+1)
	case bytes.Compare(m.inputs[i].key, r.key) >= 0:
		return errOrder
	default:
		m.inputs[i].record = r
	}
	return nil
}

// Cursor walks keys in order. Key and Value stay valid until the DB changes, and
// must not be changed.
type Cursor struct {
	Key, Value []byte // Key is nil at the end, and after an error
	Err        error

	db     *DB
	table  Table
	base   *[]*layer
	merger merger
}

// Seek returns a cursor over the keys that have a prefix, from start on, which has it too.
func (db *DB) Seek(t Table, prefix, start []byte) *Cursor {
	c := &Cursor{db: db, table: t, merger: merger{prefix: prefix}}
	if c.arrive(c.open(start)); c.Err != nil {
		c.reopen(start)
	}
	return c
}

// Next moves to the next key.
func (c *Cursor) Next() {
	last := c.Key
	if c.arrive(c.merger.next()); c.Err != nil {
		c.reopen(append(slices.Clip(last), 0))
	}
}

func (c *Cursor) open(start []byte) error {
	c.base = c.db.base.Load()
	return c.merger.open(c.db.recent, c.table, start, c.db.own, *c.base)
}

// reopen goes on after an error, if the DB can be rebuilt.
func (c *Cursor) reopen(start []byte) {
	if c.Err = c.db.recover(c.base, c.Err); c.Err == nil {
		c.arrive(c.open(start))
	}
}

// arrive steps over deletions, after a move that ended with err.
func (c *Cursor) arrive(err error) {
	for err == nil && c.merger.present().deleted {
		err = c.merger.next()
	}
	if c.Key, c.Value, c.Err = nil, nil, err; err == nil {
		r := c.merger.present()
		c.Key, c.Value = r.key, r.value
	}
}
