package main

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/zeebo/xxh3"
	"lukechampine.com/blake3"

	"github.com/yesterfs/yesterfs/index"
)

// A generated store has the records of very many chunks, and none of their bytes.
// Its source has large files that are all hole. Once a backup has recorded them, one
// more point says that they consist of chunks. Their inodes and times stay as they
// are, so later backups take them for unchanged.
const (
	bulkFiles     = 1000
	bulkChunk     = 128 << 10
	chunksPerPack = 64
	// A log entry takes what about 130 GB of new data would give.
	chunksPerEntry  = 1 << 20
	generatedPrefix = "00000000" // of the packs' names
)

func makeBulkFiles(source string, chunks int) error {
	for n := range bulkFiles {
		path := filepath.Join(source, fmt.Sprintf("bulk-%04d", n))
		if err := errors.Join(os.WriteFile(path, nil, 0o644), os.Truncate(path, int64(max(chunks/bulkFiles, 1))*bulkChunk)); err != nil {
			return err
		}
	}
	return nil
}

// generate adds that point to the log of a plain store.
func (s *store) generate(ctx context.Context) error {
	x, err := index.Open(filepath.Join(s.dir, "index.db"))
	if err != nil {
		return err
	}
	defer x.Close()
	if err := x.Load(); err != nil {
		return err
	}
	next, at := x.Summary().Next, pointTime(len(s.names))
	point := x.Points()[len(x.Points())-1]
	point.Number, point.Name, point.Time = next.Point, at.Format("2006-01-02_150405"), index.Time{Sec: at.Unix()}
	last := &index.Change{Points: []index.Point{point}, Settled: point.Number, Next: next}
	last.Next.Point++
	err = x.EachNewest(func(e *index.Entry) error {
		if strings.HasPrefix(e.Name, "bulk-") {
			var content index.ContentBuilder
			for range e.Size / bulkChunk {
				content.AddChunk(last.Next.Chunk)
				last.Next.Chunk++
			}
			e.From, e.Content = point.Number, content.Finish()
			last.Entries = append(last.Entries, *e)
		}
		return nil
	})
	w := &logWriter{dir: filepath.Join(s.dir, "log"), at: x.Position()}
	random := rand.NewChaCha8([32]byte{})
	for next.Chunk < last.Next.Chunk && err == nil {
		end := min(next.Chunk+chunksPerEntry, last.Next.Chunk)
		for next.Chunk < end && err == nil {
			var c index.Change
			for len(c.Packs) < 128 && next.Chunk < end && err == nil {
				err = s.generatePack(&c, &next, min(chunksPerPack, end-next.Chunk), random)
			}
			c.Next = next
			w.add(&c)
		}
		err = errors.Join(err, w.commit(), ctx.Err())
	}
	if err != nil {
		return err
	}
	w.add(last)
	s.names = append(s.names, at.Format(time.DateOnly))
	return w.commit()
}

// generatePack adds a pack and its chunks to a change, and gives the store a sparse file for it.
func (s *store) generatePack(c *index.Change, next *index.Counters, chunks uint64, random io.Reader) error {
	const header, frame = 24, bulkChunk + 11
	p := index.Pack{ID: next.Pack, Data: int64(chunks) * frame}
	p.Size = header + p.Data + 512
	_, _ = random.Read(p.Name[len(generatedPrefix)/2:]) // it never fails
	for i := range chunks {
		chunk := index.Chunk{ID: next.Chunk + i, Size: bulkChunk}
		chunk.Form = index.Form{Pack: p.ID, Frame: uint32(header + i*frame), FrameLen: frame, FrameSize: bulkChunk, Len: bulkChunk}
		c.Chunks = append(c.Chunks, chunk)
		_, _ = random.Read(c.Chunks[len(c.Chunks)-1].Hash[:])
	}
	c.Packs, next.Pack, next.Chunk = append(c.Packs, p), next.Pack+1, next.Chunk+chunks
	f, err := os.Create(filepath.Join(s.dir, "packs", hex.EncodeToString(p.Name[:])))
	if err != nil {
		return err
	}
	return errors.Join(f.Truncate(p.Size), f.Close())
}

// logWriter writes the entries of a plain store as docs/format.md describes them.
type logWriter struct {
	dir  string
	at   index.Position
	file []byte
	seed uint64
}

func (w *logWriter) add(c *index.Change) {
	if len(w.file) == 0 {
		w.file = append(binary.LittleEndian.AppendUint64(append(w.file, "yfslog01"...), w.at.Seq+1), w.at.Hash[:]...)
		w.file = append(w.file, make([]byte, 1+16)...)
		w.seed = xxh3.Hash(w.file)
	}
	block, offset := c.Encode(nil), uint64(len(w.file))
	payload := append(binary.AppendUvarint(nil, uint64(len(block))*2), block...)
	w.file = append(binary.LittleEndian.AppendUint32(w.file, uint32(len(payload)+8)), payload...)
	w.file = binary.LittleEndian.AppendUint64(w.file, xxh3.HashSeed(payload, w.seed+offset))
}

func (w *logWriter) commit() error {
	w.add(&index.Change{})
	w.at = index.Position{Seq: w.at.Seq + 1, Hash: blake3.Sum256(w.file)}
	path := filepath.Join(w.dir, fmt.Sprintf("%010d-%x", w.at.Seq, w.at.Hash[:16]))
	defer func() { w.file = w.file[:0] }()
	return errors.Join(os.WriteFile(path, w.file, 0o600), os.Link(path, path+".copy"))
}
