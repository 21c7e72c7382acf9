// Package push is a backup to a plain store at a centre. The client scans its source
// against its cached index, and a [Sender] turns the new chunks into forward deltas
// against signatures of the chunks that they replace. At the centre [Receive]
// rebuilds and checks them, and trusts nothing else that it is told either.
package push

import (
	"context"
	"maps"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/sketch"
)

// Limits that both sides keep to.
const (
	maxMessage   = 48 << 20 // it takes the longest entry
	maxGroups    = 1 << 13  // in one message
	maxPieces    = 1 << 13  // in one group
	maxBases     = 1 << 10  // of one group
	maxBase      = 16 << 20 // their bytes
	minBlock     = 64
	maxSigned    = 16 << 20 // bytes of signatures in one reply
	page         = 1 << 12  // items of a list that is sent in pages
	maxNumbers   = 1 << 24  // items of one that is not
	leftoverSize = 16       // bytes of a leftover's hash
)

// step is the kind of a client's message.
type step uint8

const (
	stepSign step = iota
	stepChunks
	stepSketch
	stepPoint
	stepRecords
	stepCommit
)

// message is anything that the client sends after its request.
type message struct {
	step    step
	salt    uint64
	groups  []group
	ids     []uint64 // chunks to sketch; with the point, the new chunks that it does not use
	records []byte   // an index.Change
}

// group is pieces of one file, and the old chunks that they probably came from.
type group struct {
	bases     []uint64 // joined in this order
	blockSize int
	pieces    []piece
}

type piece struct {
	revived uint64     // a known chunk's number; a new chunk gets the next free one
	hash    index.Hash // of a new chunk
	large   bool       // its file has other chunks
	data    []byte     // a delta if there are bases; empty to adopt a leftover
}

func (m *message) fields(c *wire.Codec) {
	switch wire.Count(c, &m.step, stepCommit); m.step {
	case stepSign:
		c.Uint(&m.salt)
		wire.List(c, &m.groups, maxGroups, func(c *wire.Codec, g *group) {
			c.IDs(&g.bases, maxBases)
			wire.Count(c, &g.blockSize, index.MaxChunk)
			c.Require(g.blockSize >= minBlock)
		})
	case stepChunks:
		count := 0
		wire.List(c, &m.groups, maxGroups, func(c *wire.Codec, g *group) {
			c.IDs(&g.bases, maxBases)
			wire.List(c, &g.pieces, maxPieces, pieceFields)
			count += len(g.pieces)
			c.Require(count <= maxGroups+maxPieces)
		})
	case stepSketch:
		c.IDs(&m.ids, page)
	case stepPoint:
		c.Bytes(&m.records)
		c.IDs(&m.ids, maxNumbers)
	case stepRecords:
		c.Bytes(&m.records)
	}
}

func pieceFields(c *wire.Codec, p *piece) {
	if c.Uint(&p.revived); p.revived == 0 {
		c.Fixed(p.hash[:])
	}
	c.Bool(&p.large)
	c.Bytes(&p.data)
}

// Start is the centre's first reply.
type Start struct {
	// At is the log entry that the client's index must be at. If the centre has just
	// consolidated its log, the earlier position Same holds the same state.
	At, Same index.Position
	Unusable bitset.Set // chunks that must be stored afresh
}

func (s *Start) fields(c *wire.Codec) {
	for _, p := range []*index.Position{&s.At, &s.Same} {
		if c.Uint(&p.Seq); p.Seq != 0 {
			c.Fixed(p.Hash[:])
		}
	}
	SetFields(&s.Unusable)(c)
}

// SetFields lays out a set of chunks, as words of 64.
func SetFields(set *bitset.Set) wire.Fields {
	return func(c *wire.Codec) {
		if *set == nil {
			*set = bitset.Set{}
		}
		words := slices.Sorted(maps.Keys(*set))
		c.IDs(&words, maxNumbers)
		for i, word := range words {
			bits := (*set)[word]
			c.Uint(&bits)
			// A set has one encoding, so that an empty one cannot pass for a full one.
			if c.Require(bits != 0 && (i == 0 || words[i-1] < word)); bits != (*set)[word] {
				(*set)[word] = bits
			}
		}
	}
}

type leftover [leftoverSize]byte

func leftoverFields(list *[]leftover) wire.Fields {
	return func(c *wire.Codec) { wire.List(c, list, page, func(c *wire.Codec, l *leftover) { c.Fixed(l[:]) }) }
}

// receiveLeftovers reads pages up to one that is not full. Any beyond the limit are sent again.
func receiveLeftovers(ctx context.Context, s *wire.Stream) (map[leftover]bool, error) {
	all := map[leftover]bool{}
	for {
		var list []leftover
		if err := s.Receive(ctx, maxMessage, leftoverFields(&list)); err != nil {
			return nil, err
		}
		for _, l := range list[:min(len(list), maxNumbers-len(all))] {
			all[l] = true
		}
		if len(list) < page {
			return all, nil
		}
	}
}

// signatureFields lays out one signature for each group; an empty one if its bases cannot be read.
func signatureFields(list *[][]byte) wire.Fields {
	return func(c *wire.Codec) { wire.List(c, list, maxGroups, (*wire.Codec).Bytes) }
}

func sketchFields(list *[]sketch.Sketch) wire.Fields {
	return func(c *wire.Codec) {
		wire.List(c, list, page, func(c *wire.Codec, s *sketch.Sketch) {
			for i := range s {
				pair := [2]byte{byte(s[i]), byte(s[i] >> 8)}
				c.Fixed(pair[:])
				s[i] = uint16(pair[0]) | uint16(pair[1])<<8
			}
		})
	}
}

func countFields(n *int64) wire.Fields { return func(c *wire.Codec) { c.Size(n) } }
