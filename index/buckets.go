package index

import (
	"errors"

	"github.com/yesterfs/yesterfs/index/internal/layers"
)

type bucket = layers.Table

const (
	metaBucket        bucket = iota // "summary" → Summary, Totals
	pointsBucket                    // number → Point
	checkpointsBucket               // name → point
	packsBucket                     // number → Pack, Usage
	idleBucket                      // a pack that is retired or holds no chunk
	contentsBucket                  // pack, chunk/16: one of these chunks was put in the pack
	chunksBucket                    // number/16 → up to 16 chunks
	hashesBucket                    // the start of a hash, chunk
	damagedBucket                   // chunk
	nowBucket                       // folder, name → the newest point's entry
	pastBucket                      // folder, name, 0, to → an entry that has ended
	goneBucket                      // folder, node, name: a name that was deleted; see fork
	placesBucket                    // file, folder, name
	touchedBucket                   // point, folder: an entry of the folder began or ended there
	prunedBucket                    // the name of a point that was removed
)

// tables reads the buckets of an index, and inside Apply writes them.
type tables struct{ db *layers.DB }

// get returns nil for an absent key.
func (t *tables) get(b bucket, key []byte) ([]byte, error) {
	value, found, err := t.db.Get(b, key)
	if !found {
		return nil, err
	}
	return value, nil
}

func (t *tables) seek(b bucket, prefix, start []byte) *layers.Cursor {
	return t.db.Seek(b, prefix, start)
}

func (t *tables) put(b bucket, key, value []byte) error { return t.db.Put(b, key, value) }

func (t *tables) delete(b bucket, key []byte) error { return t.db.Delete(b, key) }

// errStop ends a scan early.
var errStop = errors.New("stop")

func (t *tables) scan(b bucket, prefix []byte, visit func(key, value []byte) error) error {
	return t.scanFrom(b, prefix, prefix, visit)
}

func (t *tables) scanFrom(b bucket, prefix, start []byte, visit func(key, value []byte) error) error {
	c := t.seek(b, prefix, start)
	for ; c.Key != nil; c.Next() {
		if err := visit(c.Key, c.Value); errors.Is(err, errStop) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return c.Err
}
