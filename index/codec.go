package index

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// decoder reads varints and strings. After a fault it returns zeros, so that a
// caller checks once, at the end.
type decoder[T string | []byte] struct {
	rest T
	bad  bool
}

func (d *decoder[T]) fail() { d.bad, d.rest = true, d.rest[:0] }

func (d *decoder[T]) require(ok bool) {
	if !ok {
		d.fail()
	}
}

func (d *decoder[T]) uint() uint64 {
	var v uint64
	for i := 0; i < len(d.rest) && i < binary.MaxVarintLen64; i++ {
		b := d.rest[i]
		v |= uint64(b&0x7f) << (7 * uint(i))
		if b < 0x80 {
			if i == binary.MaxVarintLen64-1 && b > 1 {
				break
			}
			d.rest = d.rest[i+1:]
			return v
		}
	}
	d.fail()
	return 0
}

func (d *decoder[T]) upTo(limit uint64) uint64 {
	v := d.uint()
	if v > limit {
		d.fail()
		return 0
	}
	return v
}

func (d *decoder[T]) uint32() uint32 { return uint32(d.upTo(math.MaxUint32)) }

func (d *decoder[T]) int64() int64 { return int64(d.upTo(math.MaxInt64)) }

func (d *decoder[T]) signed() int64 {
	v := d.uint()
	return int64(v>>1) ^ -int64(v&1)
}

// idNear reads a number that is written as its distance from another.
func (d *decoder[T]) idNear(near uint64) uint64 {
	id := near + uint64(d.signed())
	d.require(id >= 1 && id <= MaxID)
	return id
}

func (d *decoder[T]) take(n uint64) T {
	if n > uint64(len(d.rest)) {
		d.fail()
		return d.rest
	}
	head := d.rest[:n]
	d.rest = d.rest[n:]
	return head
}

func (d *decoder[T]) text(limit uint64) string { return string(d.take(d.upTo(limit))) }

func (d *decoder[T]) time() Time { return Time{Sec: d.signed(), Nsec: uint32(d.upTo(1e9 - 1))} }

// end reports a fault, or bytes left over.
func (d *decoder[T]) end(what string) error {
	if d.bad || len(d.rest) != 0 {
		return corrupt(what)
	}
	return nil
}

func appendUints(b []byte, values ...uint64) []byte {
	for _, v := range values {
		b = binary.AppendUvarint(b, v)
	}
	return b
}

func appendNear(b []byte, id, near uint64) []byte { return binary.AppendVarint(b, int64(id-near)) }

func appendText(b []byte, s string) []byte { return append(appendUints(b, uint64(len(s))), s...) }

func appendTime(b []byte, t Time) []byte {
	return appendUints(binary.AppendVarint(b, t.Sec), uint64(t.Nsec))
}

func flag(set bool, bit uint64) uint64 {
	if set {
		return bit
	}
	return 0
}

// appendKey writes numbers so that byte order is numeric order: a length, then
// that many bytes, most significant first.
func appendKey(b []byte, values ...uint64) []byte {
	for _, v := range values {
		n := (bits.Len64(v) + 7) / 8
		b = append(b, byte(n))
		for n--; n >= 0; n-- {
			b = append(b, byte(v>>(8*n)))
		}
	}
	return b
}

// key reads one number written by appendKey.
func (d *decoder[T]) key() uint64 {
	digits := d.take(d.upTo(8))
	var v uint64
	for i := range len(digits) {
		v = v<<8 | uint64(digits[i])
	}
	return v
}
