package index

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"runtime/debug"

	"go.etcd.io/bbolt"

	"github.com/yesterfs/yesterfs/index/internal/layers"
)

// Outdated reports whether an index is a file that the first release wrote. Load
// converts it, which takes as long as replaying the log does. That is worth it only
// where the log is damaged, and the index holds what the log has lost.
func (x *Index) Outdated() bool {
	return x.top != nil && !x.isDraft && x.top.trailer.Position != layeredMark
}

// convert gives an outdated index its records.
func (x *Index) convert() (err error) {
	draft, _ := Create(os.TempDir())
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil { // bbolt believes its file
			err = corrupt(fmt.Sprint("reading the index: ", cause))
		}
		if err != nil {
			draft.Close()
		}
	}()
	err = layers.ReadBolt(io.NewSectionReader(x.top, 0, x.top.trailer.Size), func(tx *bbolt.Tx) error {
		s := &snapshot{emit: draft.Apply}
		for _, name := range []string{"meta", "packs", "points", "checkpoints", "pruned", "chunks", "past", "now", "places"} {
			err := tx.Bucket([]byte(name)).ForEach(func(key, value []byte) error {
				err := s.change.addOutdated(name, key, value[:len(value)-4]) // without its checksum
				s.added(len(value))
				return err
			})
			if s.flush(); err != nil {
				return err
			}
		}
		return s.err
	})
	if err == nil {
		err = draft.db.Freeze()
	}
	if err == nil {
		x.db, x.summary, x.totals, x.points = draft.db, draft.summary, draft.totals, draft.points
	}
	return err
}

// addOutdated adds a record from one of the first release's buckets.
func (c *Change) addOutdated(bucket string, key, value []byte) error {
	k, d := decoder[[]byte]{rest: key}, decoder[[]byte]{rest: value}
	switch bucket {
	case "meta":
		c.Next, c.Settled, c.Verified = d.counters(), d.uint(), d.verification()
	case "packs":
		c.Packs = append(c.Packs, d.pack())
	case "points":
		c.Points = append(c.Points, d.point())
	case "checkpoints":
		c.Checkpoints = append(c.Checkpoints, Checkpoint{Name: string(key), Point: d.uint()})
	case "pruned":
		c.Pruned = append(c.Pruned, string(key))
	case "chunks":
		return eachInGroup(value, func(chunk *Chunk) bool { c.Chunks = append(c.Chunks, chunk.clone()); return true })
	case "past": // its key ends with From, and its value starts with To
		e, to := Entry{Dir: k.key()}, d.upTo(MaxPoint)
		name, from, _ := bytes.Cut(k.rest, []byte{0})
		k.rest = from
		e.Name, e.From = string(name), k.key()
		d.state(&e)
		c.Entries = append(c.Entries, e, Entry{Dir: e.Dir, Name: e.Name, From: to})
	case "now":
		e, err := decodeNow(key, value)
		c.Entries = append(c.Entries, e)
		return err
	case "places":
		c.Places = append(c.Places, Place{ID: k.key(), Dir: k.key(), Name: string(k.rest)})
	}
	return d.end("outdated record")
}
