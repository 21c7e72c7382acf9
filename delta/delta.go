// Package delta describes one byte string, the target, in terms of another,
// the base. It is pure algorithms: no files, no compression.
//
// A [Delta] is a list of literals and copies from the base. There are three
// ways to find one:
//
//   - [Diff], when both versions are at hand. Matches start at any byte.
//   - [Sign] and [Matcher], when the base is elsewhere and only its
//     [Signature] can be sent. Matches are whole blocks.
//   - [Refine], when some matches are known already and only the gaps between
//     them are left to search.
//
// [Invert] turns a delta around without a second search, and [Compose] joins
// two into one. [Delta.Apply] rebuilds the target; [Delta.ApplyRange] serves a
// part of it and touches only what that part needs.
//
//	forward := delta.Diff(old, current)
//	reverse, err := delta.Invert(forward, old)
//	...
//	restored, err := reverse.Apply(nil, current) // equals old
//
// Decoding checks structure, so that damaged input can cause neither a panic
// nor a large allocation. A delta carries no checksum: compare what it
// rebuilds with a hash of the target.
//
// The two encodings are fixed. Which ops a search finds, and what [BlockSize]
// returns, may change from one release to the next.
package delta

import (
	"errors"
	"fmt"
	"iter"
)

// ErrCorrupt is wrapped by every error about a delta or signature that is
// malformed or does not fit the data it is used with.
var ErrCorrupt = errors.New("corrupt delta")

func corrupt(cause string) error { return fmt.Errorf("%w: %s", ErrCorrupt, cause) }

// An Op produces the Len bytes of the target that start at offset At. They are
// Data if that is not nil, and otherwise the base's bytes from offset From.
type Op struct {
	At, Len, From int
	Data          []byte
}

// A Delta rebuilds a target of Size bytes from a base of BaseSize bytes. Its
// Ops tile the target in order, and none is empty.
type Delta struct {
	BaseSize, Size int
	Ops            []Op
}

// A Match says that Len bytes at offset Base of the base equal those at offset
// Target of the target.
type Match struct {
	Base, Target, Len int
}

// Matches returns the copies of d, in target order.
func (d Delta) Matches() []Match {
	matches := make([]Match, 0, (len(d.Ops)+1)/2)
	for _, op := range d.Ops {
		if op.Data == nil {
			matches = append(matches, Match{Base: op.From, Target: op.At, Len: op.Len})
		}
	}
	return matches
}

// opsIn yields the ops that produce the n bytes of the target from offset off,
// clipped to that range. At remains an offset in the whole target. Any part of
// the range that lies outside the target yields nothing.
func (d Delta) opsIn(off, n int) iter.Seq[Op] {
	return func(yield func(Op) bool) {
		ops, end := d.Ops, off+n
		for i := firstEndingAfter(ops, off); i < len(ops); i++ {
			op := ops[i]
			lo, hi := max(off, op.At), min(end, op.At+op.Len)
			if lo >= hi {
				return
			}
			if op.Data != nil {
				op.Data = op.Data[lo-op.At : hi-op.At]
			} else {
				op.From += lo - op.At
			}
			op.At, op.Len = lo, hi-lo
			if !yield(op) {
				return
			}
		}
	}
}

func firstEndingAfter(ops []Op, off int) int {
	lo, hi := 0, len(ops)
	for lo < hi {
		mid := int(uint(lo+hi) >> 1)
		if ops[mid].At+ops[mid].Len <= off {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo
}

// check reports whether the ops tile the target and stay within the base.
func (d Delta) check() error {
	at := 0
	for _, op := range d.Ops {
		switch {
		case op.At != at || op.Len <= 0 || op.Len > d.Size-at:
			return corrupt("ops do not tile the target")
		case op.Data != nil && len(op.Data) != op.Len:
			return corrupt("literal of the wrong length")
		case op.Data == nil && (op.From < 0 || op.Len > d.BaseSize || op.From > d.BaseSize-op.Len):
			return corrupt("copy from outside the base")
		}
		at += op.Len
	}
	if at != d.Size {
		return corrupt("ops do not tile the target")
	}
	return nil
}

// checkBase is check for a delta that is about to meet a base of size bytes.
func (d Delta) checkBase(size int) error {
	if size != d.BaseSize {
		return corrupt(fmt.Sprintf("made for a base of %d bytes, not %d", d.BaseSize, size))
	}
	return d.check()
}

// add appends op, joining a copy to the one before it if it continues it.
func (d *Delta) add(op Op) {
	op.At = d.Size
	d.Size += op.Len
	if n := len(d.Ops); n > 0 && op.Data == nil {
		if last := &d.Ops[n-1]; last.Data == nil && last.From+last.Len == op.From {
			last.Len += op.Len
			return
		}
	}
	d.Ops = append(d.Ops, op)
}

// fromMatches builds the delta that copies matches, which are in target order
// and do not overlap there, and takes the rest of target as literals.
func fromMatches(baseSize int, target []byte, matches []Match) Delta {
	d := Delta{BaseSize: baseSize, Ops: make([]Op, 0, 2*len(matches)+1)}
	literalUpTo := func(end int) {
		if end > d.Size {
			d.add(Op{Len: end - d.Size, Data: target[d.Size:end:end]})
		}
	}
	for _, m := range matches {
		literalUpTo(m.Target)
		d.add(Op{Len: m.Len, From: m.Base})
	}
	literalUpTo(len(target))
	return d
}
