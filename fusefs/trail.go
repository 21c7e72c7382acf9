package fusefs

const (
	// maxTrail is how much of the large files that were pushed stays in the page cache. It is far
	// more than maxCredit, so the reader has passed what is dropped.
	maxTrail = 128 << 20
	// Neighbouring pieces are joined up to this size, and dropped with one notice.
	dropSize = 4 << 20
)

// A piece is a part of a large file.
type piece struct {
	node        node
	start, size int64
}

// trail lists the pieces that have been pushed, oldest first. Dropping those behind a long copy
// keeps it from pushing the user's own files out of memory, and lets the kernel reuse the pages.
type trail struct {
	pieces []piece
	size   int64
}

// add notes a piece, and returns those that should now leave the page cache.
func (t *trail) add(p piece) (old []piece) {
	t.size += p.size
	if n := len(t.pieces) - 1; n >= 0 {
		if last := t.pieces[n]; last.node == p.node && last.start+last.size == p.start && last.size < dropSize {
			t.pieces, p = t.pieces[:n], piece{p.node, last.start, last.size + p.size}
		}
	}
	for t.pieces = append(t.pieces, p); t.size > maxTrail; t.pieces = t.pieces[1:] {
		old, t.size = append(old, t.pieces[0]), t.size-t.pieces[0].size
	}
	return old
}
