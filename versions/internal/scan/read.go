package scan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/chunker"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
)

// Small files are read in batches, side by side. A large one is cut up by the
// feeding goroutine, and only hashed side by side. Either way the pieces reach
// the sink in walk order, which puts neighbours in one frame.
const (
	smallFile  = chunker.Max
	batchFiles = 128
	batchBytes = blockSize - smallFile
)

// maxContent bounds a file's list of chunks and holes. Tests lower it.
var maxContent = index.MaxContent

type reader struct {
	*Scan
	ctx       context.Context
	sink      intake.Sink
	queue     *ordered.Queue
	numbers   *intake.Numbering
	grown     []*node // small when the walk saw them, but no longer
	outOfTurn []*node // packed files that were read after those behind them
}

func (s *Scan) read(ctx context.Context, sink intake.Sink) error {
	otherNames, count, size := s.planReading()
	if count == 0 {
		return nil
	}
	s.explainReading()
	s.opts.Meter.Stage("reading", count, size)
	numbers := intake.NewNumbering(s.x, s.opts.Damaged, s.opts.PackIntact)
	r := &reader{Scan: s, ctx: ctx, sink: sink, queue: ordered.New(ctx), numbers: numbers}
	err := r.feed(s.root.unreadFiles)
	if err == nil {
		err = r.feed(slices.Values(shareReadings(otherNames)))
	}
	err = cmp.Or(err, r.queue.Wait())
	for _, n := range r.outOfTurn {
		s.unpack(n)
	}
	s.next.Chunk = numbers.Next()
	return err
}

// planReading decides which files need no reading, and measures the rest. It
// returns the further names of inodes that are read under their first.
func (s *Scan) planReading() (otherNames []otherName, count, size int64) {
	firsts := map[inodeState]*node{}
	for _, n := range s.files {
		if n.status != unread {
			continue
		}
		// A file in a folder that was moved has not been touched itself.
		if f := s.oldInode(n); f != nil && f.Name == n.name && s.unchanged(n, &f.Entry, f.provenance) {
			n.inherit(&f.State)
			continue
		}
		if n.inode != 0 && n.rare != nil && n.rare.linked {
			if first := firsts[n.inodeState()]; first != nil {
				otherNames = append(otherNames, otherName{n, first})
				n.status = awaitingLink
				continue
			}
			firsts[n.inodeState()] = n
		}
		count, size = count+1, size+n.size
	}
	for _, dir := range s.folders {
		if first := dir.folder.first; first != nil {
			count, size = count+int64(first.total), size+first.unread.bytes
		}
	}
	return otherNames, count, size
}

// unreadFiles yields the files below a folder that are to be read, in walk order.
func (n *node) unreadFiles(yield func(*node) bool) { n.yieldUnread(yield) }

func (n *node) yieldUnread(yield func(*node) bool) bool {
	for child := range n.contents() {
		if child.folder != nil && !child.yieldUnread(yield) || child.folder == nil && child.status == unread && !yield(child) {
			return false
		}
	}
	return true
}

func (r *reader) feed(files iter.Seq[*node]) error {
	var small []*node
	var size int64
	for n := range files {
		if len(small) == batchFiles || size >= batchBytes || n.size > smallFile && len(small) > 0 {
			if err := r.readSmall(small); err != nil {
				return err
			}
			small, size = nil, 0
		}
		if n.size <= smallFile {
			small, size = append(small, n), size+n.size
		} else if err := r.readLarge(n); err != nil {
			return err
		}
	}
	if err := r.readSmall(small); err != nil {
		return err
	}
	if err := r.queue.Flush(); err != nil {
		return err
	}
	for _, n := range r.grown {
		if err := r.readLarge(n); err != nil {
			return err
		}
	}
	r.grown = nil
	return r.queue.Flush()
}

func (r *reader) readSmall(files []*node) error {
	b := &batch{}
	return r.queue.Go(func() error {
		c := cursor{tree: &r.tree}
		defer c.close()
		for _, n := range files {
			if err := r.readFile(&c, n, b, nil); err != nil {
				return err
			}
		}
		b.hash(r.keys)
		return nil
	}, func() error { return r.deliver(b) })
}

func (r *reader) readLarge(n *node) error {
	c := cursor{tree: &r.tree}
	defer c.close()
	b := &batch{}
	flush := func() error {
		full := *b
		*b = batch{}
		return r.queue.Go(func() error { full.hash(r.keys); return nil }, func() error { return r.deliver(&full) })
	}
	if err := r.readFile(&c, n, b, flush); err != nil {
		return err
	}
	return flush()
}

// deliver numbers a batch's chunks and passes them on.
func (r *reader) deliver(b *batch) error {
	defer b.release()
	var files, bytes int64
	for i := range b.parts {
		p := &b.parts[i]
		v := p.reading
		v.content.AddHole(p.hole)
		bytes += p.hole + int64(len(p.data))
		if len(p.data) > 0 {
			id, status, err := r.numbers.Number(&p.hash)
			if err == nil {
				err = r.sink.Put(&intake.Piece{ID: id, Hash: p.hash, Data: p.data, Offset: p.offset, File: &v.File, Status: status})
			}
			if err != nil {
				return err
			}
			v.content.AddChunk(id)
			r.BytesRead += int64(len(p.data))
		}
		if p.last {
			files += r.conclude(v)
		}
	}
	r.opts.Meter.Add(files, bytes)
	return nil
}

// conclude gives a node the result of a reading, and returns 1 if that was its last.
func (r *reader) conclude(v *reading) int64 {
	n, content := v.node, v.content.Finish()
	if len(content) > maxContent {
		v.err = fmt.Errorf("its list of chunks passes the limit of %d MiB (exclude it, or back up a compressed copy)", index.MaxContent>>20)
	}
	r.Abandoned = r.Abandoned || content != "" && (v.err != nil || v.superseded)
	switch {
	case v.superseded:
		return 0
	case errors.Is(v.err, errGrown):
		r.grown = append(r.grown, n)
		return 0
	case v.err != nil:
		r.fail(n, v.err)
		return 1
	}
	n.setStat(&v.stat)
	n.content, n.size, n.status, n.unsure = content, v.length, known, v.unsure || v.changed
	r.takeXattrs(n)(v.xattrs, v.xattrErr)
	if v.changed {
		r.warn(n, errors.New("it kept changing while it was read; it is stored as it was read"))
	}
	if n.packed && !n.packRead() {
		r.outOfTurn = append(r.outOfTurn, n)
	}
	return 1
}

// earlier returns the files of the newest point that n may descend from.
func (s *Scan) earlier(n *node) []*index.State {
	var states []*index.State
	if f := s.oldInode(n); f != nil && f != n.at && f.Content != "" && n.sameInode(f) {
		states = append(states, &f.State)
	}
	if n.at != nil && n.at.Content != "" {
		states = append(states, &n.at.State)
	}
	return states
}
