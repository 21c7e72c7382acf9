package index

import "math"

// Change is a batch of records: one block of a log entry. Its fields are applied
// in the order in which they are declared.
type Change struct {
	Next        Counters // raises the counters; every number used must lie below them
	Packs       []Pack   // added, or now retired
	Chunks      []Chunk  // added; with Size 0, a new Form, Height and Damaged for a known chunk
	Heights     []Height
	Damaged     []uint64 // chunks to mark as damaged
	Points      []Point  // each newer than all before it
	Entries     []Entry  // each replaces its name's present state from point From on
	Places      []Place
	Checkpoints []Checkpoint
	DropPoints  []uint64 // removed, with the entries that only they held
	DropChunks  []uint64
	DropPacks   []uint64 // retired packs whose files are gone
	Settled     uint64   // if not 0, the new Summary.Settled
	Verified    Verification
	Pruned      []string // in a snapshot, the names of the points that were removed
}

// The kinds of section in an encoded change.
const (
	kindNext = iota + 1
	kindPacks
	kindChunks
	kindHeights
	kindDamaged
	kindPoints
	kindEntries
	kindPlaces
	kindCheckpoints
	kindDropPoints
	kindDropChunks
	kindDropPacks
	kindSettled
	kindVerified
	kindPruned
)

// MaxRecords is the number of records of one kind that a Change may hold.
const MaxRecords = 1 << 16

// appendSection writes records, each with the one before it at hand.
func appendSection[R Pack | Chunk | Height | Point | Entry | Place | Checkpoint | uint64 | string](b []byte, kind uint64, records []R, write func(b []byte, r, prev *R) []byte) []byte {
	if len(records) == 0 {
		return b
	}
	b = appendUints(b, kind, uint64(len(records)))
	prev := new(R)
	for i := range records {
		b, prev = write(b, &records[i], prev), &records[i]
	}
	return b
}

// Encode appends the change as it is written in the log.
func (c *Change) Encode(b []byte) []byte {
	ids := func(b []byte, id, prev *uint64) []byte { return appendNear(b, *id, *prev) }
	if c.Next != (Counters{}) {
		b = appendCounters(appendUints(b, kindNext, 1), &c.Next)
	}
	b = appendSection(b, kindPacks, c.Packs, func(b []byte, p, _ *Pack) []byte { return appendPack(b, p) })
	b = appendSection(b, kindChunks, c.Chunks, appendChunk)
	b = appendSection(b, kindHeights, c.Heights, func(b []byte, h, prev *Height) []byte {
		return appendUints(appendNear(b, h.Chunk, prev.Chunk), uint64(h.Height))
	})
	b = appendSection(b, kindDamaged, c.Damaged, ids)
	b = appendSection(b, kindPoints, c.Points, func(b []byte, p, _ *Point) []byte { return appendPoint(b, p) })
	b = appendSection(b, kindEntries, c.Entries, func(b []byte, e, prev *Entry) []byte {
		b = appendUints(appendNear(appendText(b, e.Name), e.Dir, prev.Dir), e.From)
		return appendState(b, &e.State, e.Hint)
	})
	b = appendSection(b, kindPlaces, c.Places, func(b []byte, p, _ *Place) []byte {
		return appendText(appendUints(b, p.ID, p.Dir), p.Name)
	})
	b = appendSection(b, kindCheckpoints, c.Checkpoints, func(b []byte, k, _ *Checkpoint) []byte {
		return appendUints(appendText(b, k.Name), k.Point)
	})
	b = appendSection(b, kindDropPoints, c.DropPoints, ids)
	b = appendSection(b, kindDropChunks, c.DropChunks, ids)
	b = appendSection(b, kindDropPacks, c.DropPacks, ids)
	if c.Settled != 0 {
		b = appendUints(b, kindSettled, 1, c.Settled)
	}
	if c.Verified != (Verification{}) {
		b = appendVerification(appendUints(b, kindVerified, 1), &c.Verified)
	}
	return appendSection(b, kindPruned, c.Pruned, func(b []byte, name, _ *string) []byte { return appendText(b, *name) })
}

// DecodeChange reads what Encode wrote. The result shares no memory with b.
func DecodeChange(b []byte) (*Change, error) {
	c := &Change{}
	d := decoder[[]byte]{rest: b}
	for last := uint64(0); len(d.rest) > 0; {
		kind, count := d.uint(), d.upTo(MaxRecords)
		if kind > kindPruned {
			return nil, ErrUnknownRecord
		}
		d.require(kind > last && count > 0)
		// The two long kinds get their room at once. A record takes at least three bytes.
		switch room := min(int(count), len(d.rest)/3); kind {
		case kindChunks:
			c.Chunks = make([]Chunk, 0, room)
		case kindEntries:
			c.Entries = make([]Entry, 0, room)
		}
		var at sectionState
		for last = kind; count > 0 && !d.bad; count-- {
			c.decodeRecord(&d, kind, &at)
		}
	}
	if err := d.end("change"); err != nil {
		return nil, err
	}
	return c, nil
}

// sectionState is what a record inherits from the one before it.
type sectionState struct {
	id    uint64
	chunk Chunk
}

func (c *Change) decodeRecord(d *decoder[[]byte], kind uint64, at *sectionState) {
	nextID := func() uint64 { at.id = d.idNear(at.id); return at.id }
	switch kind {
	case kindNext:
		c.Next = d.counters()
	case kindPacks:
		c.Packs = append(c.Packs, d.pack())
	case kindChunks:
		d.chunk(&at.chunk)
		c.Chunks = append(c.Chunks, at.chunk.clone())
	case kindHeights:
		c.Heights = append(c.Heights, Height{Chunk: nextID(), Height: uint8(d.upTo(math.MaxUint8))})
	case kindDamaged:
		c.Damaged = append(c.Damaged, nextID())
	case kindPoints:
		c.Points = append(c.Points, d.point())
	case kindEntries:
		e := Entry{Name: d.text(MaxName)}
		at.id += uint64(d.signed())
		e.Dir, e.From = at.id, d.upTo(MaxPoint)
		d.state(&e)
		d.require(validPlace(e.Dir, e.Name) && e.From > 0)
		c.Entries = append(c.Entries, e)
	case kindPlaces:
		p := Place{ID: d.id(), Dir: d.uint(), Name: d.text(MaxName)}
		d.require(validPlace(p.Dir, p.Name))
		c.Places = append(c.Places, p)
	case kindCheckpoints:
		k := Checkpoint{Name: d.text(255), Point: d.upTo(MaxPoint)}
		d.require(validPlace(RootID, k.Name))
		c.Checkpoints = append(c.Checkpoints, k)
	case kindDropPoints:
		c.DropPoints = append(c.DropPoints, nextID())
	case kindDropChunks:
		c.DropChunks = append(c.DropChunks, nextID())
	case kindDropPacks:
		c.DropPacks = append(c.DropPacks, nextID())
	case kindSettled:
		c.Settled = d.upTo(MaxPoint)
	case kindVerified:
		c.Verified = d.verification()
	case kindPruned:
		name := d.text(64)
		d.require(validPointName(name))
		c.Pruned = append(c.Pruned, name)
	}
}
