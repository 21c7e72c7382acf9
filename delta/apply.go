package delta

import (
	"errors"
	"fmt"
	"io"
	"slices"
)

// Apply appends the target to dst and returns the extended slice. The spare
// capacity of dst must not overlap base or the literals of d.
func (d Delta) Apply(dst, base []byte) ([]byte, error) {
	if err := d.checkBase(len(base)); err != nil {
		return dst, err
	}
	dst = slices.Grow(dst, d.Size)
	for _, op := range d.Ops {
		if op.Data != nil {
			dst = append(dst, op.Data...)
		} else {
			dst = append(dst, base[op.From:op.From+op.Len]...)
		}
	}
	return dst, nil
}

// ApplyRange fills p with the target's bytes from offset off, reading from base
// only what they are copied from. The range must lie within the target. For
// speed it trusts the ops to be well formed, as all from this package are.
func (d Delta) ApplyRange(p []byte, base io.ReaderAt, off int) error {
	if off < 0 || off > d.Size-len(p) {
		return fmt.Errorf("%d bytes at offset %d lie outside a target of %d bytes", len(p), off, d.Size)
	}
	for op := range d.opsIn(off, len(p)) {
		part := p[op.At-off:][:op.Len]
		if op.Data != nil {
			copy(part, op.Data)
			continue
		}
		if n, err := base.ReadAt(part, int64(op.From)); n < len(part) {
			if err == nil || errors.Is(err, io.EOF) {
				return corrupt("the base is too short")
			}
			return fmt.Errorf("reading the base: %w", err)
		}
	}
	return nil
}
