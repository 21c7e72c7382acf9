package push

import (
	"slices"

	"github.com/yesterfs/yesterfs/delta"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
)

// pendingGroup is a group that the client has not sent yet. Its pieces' data is their own bytes until encode.
type pendingGroup struct {
	group
	file       *earlierFile // nil if its matches say nothing of the file's drift
	extents    []read.Extent
	start, end int64 // in the new file
	size       int   // of its pieces' data
	signature  []byte
}

// setBases gives the group its bases, and returns the size of their signature.
func (h *pendingGroup) setBases(extents []read.Extent) int {
	total := 0
	for _, e := range extents {
		if total+int(e.End-e.Start) <= maxBase && len(h.bases) < maxBases {
			h.extents, h.bases, total = append(h.extents, e), append(h.bases, e.Chunk), total+int(e.End-e.Start)
		}
	}
	// Each changed chunk holds an edit of its own, so blocks stop growing at the size
	// of one; and since literals compress and sums do not, they are a little larger.
	h.blockSize = max(h.blockSize, delta.BlockSize(2*min(total, 256<<10)))
	return total / h.blockSize * 10
}

// batch is the groups whose signatures are asked for together.
type batch struct {
	groups []*pendingGroup
	data   []byte // holds the pieces
	signed int    // about the bytes of the signatures
}

func (b *batch) request(salt uint64) *message {
	m := &message{step: stepSign, salt: salt}
	for _, h := range b.groups {
		if len(h.bases) > 0 {
			m.groups = append(m.groups, h.group)
		}
	}
	return m
}

// encode turns groups into one message.
func encode(groups []*pendingGroup) (wire.Packed, error) {
	m := message{step: stepChunks}
	for _, h := range groups {
		if err := h.encode(); err != nil {
			return nil, err
		}
		m.groups = append(m.groups, h.group)
	}
	return wire.Pack(m.fields), nil
}

// encode replaces the pieces by deltas, unless the bases are of no use.
func (h *pendingGroup) encode() error {
	if len(h.signature) == 0 {
		h.bases = nil
		return nil
	}
	var signature delta.Signature
	if signature.Decode(h.signature, maxBase) != nil {
		return wire.Violation("a signature is malformed")
	}
	matcher, err := delta.NewMatcher(signature)
	if err != nil {
		return err
	}
	deltas, matched := make([]delta.Delta, len(h.pieces)), false
	for i := range h.pieces {
		deltas[i] = matcher.Diff(h.pieces[i].data)
		matched = matched || slices.ContainsFunc(deltas[i].Ops, func(op delta.Op) bool { return op.Data == nil })
	}
	if !matched {
		h.bases = nil
		return nil
	}
	h.noteDrift(deltas)
	for i := range h.pieces {
		h.pieces[i].data = deltas[i].Encode(nil)
	}
	return nil
}

// noteDrift tells the file's later groups where the last long copy came from. That
// keeps them on course through a file in which every chunk has changed.
func (h *pendingGroup) noteDrift(deltas []delta.Delta) {
	end := h.end
	for _, d := range slices.Backward(deltas) {
		end -= int64(d.Size)
		for _, op := range slices.Backward(d.Ops) {
			if op.Data != nil || op.Len < 2*h.blockSize || h.file == nil {
				continue
			}
			from := int64(op.From)
			for _, e := range h.extents {
				if from < e.End-e.Start {
					h.file.drift.Store(e.Start + from - end - int64(op.At))
					return
				}
				from -= e.End - e.Start
			}
		}
	}
}
