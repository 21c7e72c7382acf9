package wire

import (
	"encoding/binary"
	"math"
)

// Fields lays a message out: it names each field to the codec, in order. The same
// function writes the message and reads it, so the two cannot drift apart.
type Fields func(*Codec)

// Codec writes or reads one message. After a fault in reading it yields zeros.
type Codec struct {
	buf           []byte
	decoding, bad bool
	opaque        bool
}

// Encode returns a message's bytes.
func Encode(fields Fields) []byte { return encode(fields).buf }

func encode(fields Fields) *Codec {
	c := &Codec{}
	if fields != nil {
		fields(c)
	}
	return c
}

// Decode reads a message, which need not be trusted. Byte slices in it alias b.
func Decode(b []byte, fields Fields) error {
	c := &Codec{buf: b, decoding: true}
	if fields != nil {
		fields(c)
	}
	if c.bad || len(c.buf) > 0 {
		return Violation("a message is malformed")
	}
	return nil
}

// Require makes a message that is being read malformed, unless ok.
func (c *Codec) Require(ok bool) {
	if c.decoding && !ok {
		c.bad, c.buf = true, nil
	}
}

// Uint is an unsigned LEB128 number.
func (c *Codec) Uint(v *uint64) {
	if !c.decoding {
		c.buf = binary.AppendUvarint(c.buf, *v)
		return
	}
	var n int
	*v, n = binary.Uvarint(c.buf)
	c.buf = c.buf[max(n, 0):]
	c.Require(n > 0)
}

// Count is a number from 0 to most.
func Count[T ~int | ~int64 | ~uint8](c *Codec, v *T, most T) {
	u := uint64(*v)
	if c.Uint(&u); c.decoding {
		if c.Require(u <= uint64(most)); c.bad {
			u = 0
		}
		*v = T(u)
	}
}

// Size is a number that is not negative.
func (c *Codec) Size(v *int64) { Count(c, v, math.MaxInt64) }

// Int is a signed number, in zigzag form.
func (c *Codec) Int(v *int64) {
	u := uint64(*v<<1 ^ *v>>63)
	if c.Uint(&u); c.decoding {
		*v = int64(u>>1) ^ -int64(u&1)
	}
}

// Bool is 0 or 1.
func (c *Codec) Bool(v *bool) {
	n := 0
	if *v {
		n = 1
	}
	if Count(c, &n, 1); c.decoding {
		*v = n == 1
	}
}

// Fixed is exactly len(b) bytes.
func (c *Codec) Fixed(b []byte) {
	if !c.decoding {
		c.buf = append(c.buf, b...)
		return
	}
	c.Require(len(b) <= len(c.buf))
	c.buf = c.buf[copy(b, c.buf):]
}

// Bytes is a length and that many bytes.
func (c *Codec) Bytes(b *[]byte) {
	n := len(*b)
	if Count(c, &n, math.MaxInt); !c.decoding {
		c.buf = append(c.buf, *b...)
		return
	}
	if c.Require(n <= len(c.buf)); c.bad {
		n = 0
	}
	*b, c.buf = c.buf[:n:n], c.buf[n:]
}

// Opaque is Bytes for data that is compressed already. Its message is sent as it is.
func (c *Codec) Opaque(b *[]byte) {
	c.opaque = true
	c.Bytes(b)
}

// Text is Bytes for a string, which need not be UTF-8.
func (c *Codec) Text(s *string) {
	b := []byte(*s)
	if c.Bytes(&b); c.decoding {
		*s = string(b)
	}
}

// List is a count of at most most, and that many items of at least a byte each.
func List[T any](c *Codec, list *[]T, most int, item func(*Codec, *T)) {
	n := len(*list)
	if Count(c, &n, most); !c.decoding {
		for i := range *list {
			item(c, &(*list)[i])
		}
		return
	}
	c.Require(n <= len(c.buf))
	*list = nil
	for i := 0; i < n && !c.bad; i++ {
		*list = append(*list, *new(T))
		item(c, &(*list)[i])
	}
}

// IDs is a list of numbers, each written as its distance from the one before.
func (c *Codec) IDs(ids *[]uint64, most int) {
	var prev uint64
	List(c, ids, most, func(c *Codec, id *uint64) {
		step := int64(*id - prev)
		c.Int(&step)
		if prev += uint64(step); c.decoding {
			*id = prev
		}
	})
}
