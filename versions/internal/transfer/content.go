package transfer

import (
	"context"
	"errors"
	"io"
	"slices"
	"sort"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/chunker"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// pair is one version of a file in both stores. Either entry may be nil.
type pair struct{ origin, dest *index.Entry }

// alike reports whether both stores have the file, and agree on its size and time.
func (p pair) alike() bool {
	return p.origin != nil && p.dest != nil && p.origin.IsFile() && sameMetadata(p.origin, p.dest)
}

// originError is an error from reading the origin, and not from writing the destination.
type originError struct{ error }

func (e originError) Unwrap() error { return e.error }

func readFull(ctx context.Context, f *read.File, p []byte, off int64) error {
	n, err := f.ReadAt(ctx, p, off)
	switch {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF):
		err = io.ErrUnexpectedEOF
	}
	return originError{err}
}

// fileCopier cuts the origin's files into the destination's chunks, just as a backup
// to the destination would.
type fileCopier struct {
	ctx     context.Context
	origin  Origin
	dest    intake.State
	sink    intake.Sink
	meter   *progress.Meter
	numbers *intake.Numbering
	linked  map[index.Content]index.Content // of hard-linked files, which are read once
	buffer  []byte
}

func newFileCopier(ctx context.Context, origin Origin, dest intake.State, sink intake.Sink, meter *progress.Meter) *fileCopier {
	return &fileCopier{
		ctx: ctx, origin: origin, dest: dest, sink: sink, meter: meter, numbers: intake.NewNumbering(dest.Index, dest.Unusable, dest.PackIntact),
		linked: map[index.Content]index.Content{}, buffer: make([]byte, 4*chunker.Max),
	}
}

// copy returns the destination's content for a file of the origin, and gives the sink its
// chunks. If proven, the previous version has the same bytes in both stores.
func (c *fileCopier) copy(e *index.Entry, previous pair, proven bool) (index.Content, error) {
	proven = proven && previous.alike()
	if proven && previous.origin.Content == e.Content && !c.dest.Unusable.HasAny(previous.dest.Content) {
		return previous.dest.Content, nil
	}
	defer c.meter.Add(1, 0)
	if content, ok := c.linked[e.Content]; ok || e.Content == "" {
		return content, nil
	}
	file, err := c.origin.Reader.Open(c.origin.Index, &e.State)
	if err != nil {
		return "", originError{err}
	}
	f := &fileCopy{fileCopier: c, file: file, about: intake.File{Size: e.Size}, proven: proven}
	if err := f.openPrevious(previous); err != nil && !fault.Is(err) { // without it the file is sent whole
		return "", err
	}
	for rest := file.Extents; len(rest) > 0; {
		hole := rest[0].Chunk == 0
		n := slices.IndexFunc(rest, func(e read.Extent) bool { return (e.Chunk == 0) != hole })
		if n < 0 {
			n = len(rest)
		}
		start, end := rest[0].Start, rest[n-1].End
		if rest = rest[n:]; hole {
			f.content.AddHole(end - start)
			c.meter.Add(0, end-start)
		} else if err := f.copyRange(start, end); err != nil {
			return "", err
		}
	}
	content := f.content.Finish()
	if e.Links > 1 {
		c.linked[e.Content] = content
	}
	return content, nil
}

// fileCopy is the copying of one file.
type fileCopy struct {
	*fileCopier
	file    *read.File
	about   intake.File
	content index.ContentBuilder

	// The previous version, if both stores have it.
	proven  bool
	old     *read.File     // in the origin
	oldAt   map[uint64]int // where in old.Extents each of its chunks first stands
	oldDest []read.Extent  // its layout in the destination
}

func (f *fileCopy) openPrevious(previous pair) error {
	if previous.dest == nil || previous.dest.Content == "" {
		return nil
	}
	f.about.Earlier = []*index.State{&previous.dest.State}
	if !previous.alike() {
		return nil
	}
	old, err := f.origin.Reader.Open(f.origin.Index, &previous.origin.State)
	if err == nil {
		f.oldDest, err = read.Layout(f.dest.Index, previous.dest.Content, previous.dest.Size)
	}
	if err != nil {
		return err
	}
	f.old, f.oldAt = old, make(map[uint64]int, len(old.Extents))
	for i, e := range slices.Backward(old.Extents) {
		f.oldAt[e.Chunk] = i
	}
	inNew, kept := bitset.Set{}, bitset.Set{}
	for _, e := range f.file.Extents {
		inNew.Add(e.Chunk)
	}
	for _, e := range f.oldDest {
		if !slices.ContainsFunc(old.Extents[old.Find(e.Start):old.Find(e.End-1)+1], func(part read.Extent) bool { return !inNew.Has(part.Chunk) }) {
			kept.Add(e.Chunk)
		}
	}
	f.about.Kept = kept
	f.about.ReadEarlier = func(p []byte, off int64) bool { return readFull(f.ctx, old, p, off) == nil }
	return nil
}

// copyRange copies the data between two holes.
func (f *fileCopy) copyRange(at, end int64) error {
	var ahead []byte // read from at on, and not yet cut
	for at < end {
		piece := intake.Piece{Offset: at, File: &f.about}
		var size int
		if same, ok := f.unchangedAt(at, end); ok {
			piece.ID, size = same.Chunk, int(same.End-same.Start)
		} else {
			if int64(len(ahead)) < min(end-at, chunker.Max) {
				have := copy(f.buffer, ahead)
				ahead = f.buffer[:min(end-at, int64(len(f.buffer)))]
				if err := readFull(f.ctx, f.file, ahead[have:], at+int64(have)); err != nil {
					return err
				}
			}
			size = f.dest.Keys.Gear.Cut(ahead)
			piece.Data, piece.Hash = ahead[:size], f.dest.Keys.Hash(ahead[:size])
			var err error
			if piece.ID, piece.Status, err = f.numbers.Number(&piece.Hash); err != nil {
				return err
			}
		}
		if err := f.sink.Put(&piece); err != nil {
			return err
		}
		f.content.AddChunk(piece.ID)
		f.meter.Add(0, int64(size))
		at, ahead = at+int64(size), ahead[min(size, len(ahead)):]
	}
	return nil
}

// unchangedAt returns the destination's chunk that would be cut at an offset, if the
// origin's chunk numbers show that the previous version had the same bytes. So a small
// edit to a large file reads little of it. The data goes on until end.
func (f *fileCopy) unchangedAt(at, end int64) (same read.Extent, ok bool) {
	i := f.file.Find(at)
	j, ok := f.oldAt[f.file.Extents[i].Chunk]
	if !ok || !f.proven {
		return same, false
	}
	start := f.old.Extents[j].Start + at - f.file.Extents[i].Start
	k := sort.Search(len(f.oldDest), func(k int) bool { return f.oldDest[k].End > start })
	same = f.oldDest[k]
	stop := at + same.End - same.Start
	// A chunk that the end of the data cut short would be longer if the data now goes on.
	cutShort := k+1 == len(f.oldDest) || f.oldDest[k+1].Chunk == 0
	if same.Start != start || same.Chunk == 0 || stop > end || cutShort && stop < end || f.dest.Unusable.Has(same.Chunk) {
		return same, false
	}
	for f.file.Extents[i].End < stop {
		if i, j = i+1, j+1; j == len(f.old.Extents) || f.file.Extents[i].Chunk != f.old.Extents[j].Chunk {
			return same, false
		}
	}
	return same, true
}
