package live

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// file compares one live file with versions. It hashes the file's own bytes, so it
// needs no data from the store.
type file struct {
	*Path
	path    string
	entry   *index.Entry         // nil if the file is absent
	matches map[read.Extent]bool // Versions share most chunks, and each is read once.
	buffer  []byte
}

func (p *Path) newFile(path string, e *index.Entry) *file {
	return &file{Path: p, path: path, entry: e, matches: map[read.Extent]bool{}}
}

// equals reports whether the file has a version's type and content. One that may not be read equals none.
func (f *file) equals(ctx context.Context, version *index.Entry) (bool, error) {
	if f.entry == nil || f.entry.Type() != version.Type() {
		return false, nil
	}
	if !version.IsFile() {
		return f.entry.Target == version.Target && f.entry.Device == version.Device, nil
	}
	if f.entry.Size != version.Size {
		return false, nil
	}
	extents, err := read.Layout(f.Index, version.Content, version.Size)
	if err != nil {
		return false, err
	}
	open, err := os.OpenFile(f.onDisk(f.path), os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrPermission) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer open.Close()
	if f.buffer == nil {
		f.buffer = make([]byte, min(version.Size, index.MaxChunk))
	}
	for _, e := range extents {
		match, known := f.matches[e]
		if !known {
			// A file that has shrunk meanwhile, or has a bad sector, is one that differs.
			if match, err = f.holds(ctx, open, e); err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, unix.EIO) {
				return false, err
			}
			f.matches[e] = match
		}
		if !match {
			return false, nil
		}
	}
	return true, nil
}

// holds reports whether the file has a chunk, or zeros for a hole, at an extent's place.
func (f *file) holds(ctx context.Context, open *os.File, e read.Extent) (bool, error) {
	if e.Chunk != 0 {
		chunk, err := read.Lookup(f.Index, e.Chunk)
		if err != nil {
			return false, err
		}
		data := f.buffer[:chunk.Size]
		if _, err := open.ReadAt(data, e.Start); err != nil {
			return false, err
		}
		return f.Keys.Hash(data) == chunk.Hash, ctx.Err()
	}
	for at := e.Start; ctx.Err() == nil; {
		if next, err := open.Seek(at, unix.SEEK_DATA); errors.Is(err, unix.ENXIO) {
			return true, nil
		} else if err == nil {
			at = next
		}
		if at >= e.End {
			return true, nil
		}
		data := f.buffer[:min(int64(len(f.buffer)), e.End-at)]
		if _, err := open.ReadAt(data, at); err != nil || slices.Max(data) != 0 {
			return false, err
		}
		at += int64(len(data))
	}
	return false, ctx.Err()
}

// isStored reports whether a live file's content can be had from the store. It reads
// that content, since the live file would be the last good copy of a damaged version.
func (p *Path) isStored(ctx context.Context, path string) bool {
	var before, after unix.Stat_t
	if unix.Lstat(p.onDisk(path), &before) != nil {
		return false
	}
	v, err := p.firstVersion(ctx, path, true)
	if err != nil || v.Entry == nil {
		return false
	}
	for id := range v.Content.Chunks() {
		data, err := p.Reader.ChunkByID(ctx, p.Index, id)
		if err != nil {
			return false
		}
		data.Release()
	}
	// That can take minutes over a network, and the user may have saved the file meanwhile.
	return unix.Lstat(p.onDisk(path), &after) == nil && before.Ino == after.Ino && before.Ctim == after.Ctim && before.Size == after.Size
}
