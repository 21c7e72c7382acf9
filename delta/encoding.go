package delta

import (
	"encoding/binary"
	"math"
	"slices"
)

// The kind of an encoded op is in the low bits of its tag.
const (
	kindLiteral  = iota
	kindDiagonal // a copy that follows a replacement of equal length
	kindResume   // a copy that follows an insertion
	kindShifted  // any other copy
	kindBits     = 2
)

// sizeLimit bounds decoded sizes so that sums of a few cannot overflow.
const sizeLimit = math.MaxInt >> 3

// Encode appends the encoding of d to dst and returns the extended slice.
// Numbers are varints as in [encoding/binary]: unsigned LEB128, zigzag if signed.
//
//	uvarint  size of the base
//	uvarint  number of ops
//	for each op, in target order:
//	  uvarint  length<<2 | kind; the length is at least 1
//	  varint   shift, for kind 3 only
//	the bytes of all literals, in order, to the end of the encoding
//
// Let resume be the base offset at which the previous copy ended (0 before the
// first), and diagonal be resume plus the lengths of the literals since then.
//
//	kind 0  a literal
//	kind 1  a copy from base offset diagonal
//	kind 2  a copy from base offset resume
//	kind 3  a copy from base offset diagonal + shift
//
// Every copy lies within the base. The size of the target is the sum of the
// lengths.
func (d Delta) Encode(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(d.BaseSize))
	dst = binary.AppendUvarint(dst, uint64(len(d.Ops)))
	resume, diagonal := 0, 0
	for _, op := range d.Ops {
		tag := uint64(op.Len) << kindBits
		switch {
		case op.Data != nil:
			dst = binary.AppendUvarint(dst, tag+kindLiteral)
			diagonal += op.Len
			continue
		case op.From == diagonal:
			dst = binary.AppendUvarint(dst, tag+kindDiagonal)
		case op.From == resume:
			dst = binary.AppendUvarint(dst, tag+kindResume)
		default:
			dst = binary.AppendUvarint(dst, tag+kindShifted)
			dst = binary.AppendVarint(dst, int64(op.From-diagonal))
		}
		resume = op.From + op.Len
		diagonal = resume
	}
	for _, op := range d.Ops {
		dst = append(dst, op.Data...)
	}
	return dst
}

// Decode replaces d with the delta that [Delta.Encode] wrote as b, which need
// not be trusted. A target of more than maxSize bytes is refused; the size of
// the base is checked only when the delta is applied. Decode reuses the memory
// of d.Ops, and the literals alias b. After an error d is empty.
func (d *Delta) Decode(b []byte, maxSize int) error {
	*d = Delta{Ops: d.Ops[:0]}
	maxSize = min(maxSize, sizeLimit)
	r := reader{rest: b}
	baseSize, count := r.size(sizeLimit), r.size(min(maxSize, len(b)))
	if r.bad {
		return corrupt("bad header")
	}
	ops := slices.Grow(d.Ops, count)[:count]
	at, resume, diagonal, literalBytes := 0, 0, 0, 0
	for i := range ops {
		tag := r.uvarint()
		if tag>>kindBits == 0 || tag>>kindBits > uint64(maxSize-at) {
			return corrupt("an op is cut short, empty or too long")
		}
		n, from := int(tag>>kindBits), diagonal
		switch tag & (1<<kindBits - 1) {
		case kindLiteral:
			ops[i] = Op{At: at, Len: n, Data: b} // its real bytes are found below
			at, diagonal, literalBytes = at+n, diagonal+n, literalBytes+n
			continue
		case kindResume:
			from = resume
		case kindShifted:
			zigzag := r.size(4 * sizeLimit)
			from += zigzag>>1 ^ -(zigzag & 1)
		}
		if from < 0 || from > baseSize-n {
			return corrupt("copy from outside the base")
		}
		ops[i] = Op{At: at, Len: n, From: from}
		at, resume, diagonal = at+n, from+n, from+n
	}
	if r.bad || literalBytes != len(r.rest) {
		return corrupt("its length does not agree with its ops")
	}
	for i := range ops {
		if op := &ops[i]; op.Data != nil {
			op.Data, r.rest = r.rest[:op.Len:op.Len], r.rest[op.Len:]
		}
	}
	*d = Delta{BaseSize: baseSize, Size: at, Ops: ops}
	return nil
}

// A reader consumes varints. A read that fails returns 0 and sets bad.
type reader struct {
	rest []byte
	bad  bool
}

func (r *reader) uvarint() uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.bad = true
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// size reads a number that may be at most limit.
func (r *reader) size(limit int) int {
	v := r.uvarint()
	if limit < 0 || v > uint64(limit) {
		r.bad = true
		return 0
	}
	return int(v)
}
