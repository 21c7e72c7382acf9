package space

import (
	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// recordSizes is what the records of a full log entry would take.
type recordSizes struct {
	chunks, entries, others sample
	versions                float64 // the sum of Ledger.versions' bytes
}

// sample measures one kind of record. In a large store it encodes and compresses
// only some of the batches.
type sample struct {
	batches           int
	count, measured   float64 // records
	plain, compressed float64 // bytes of the measured ones
}

func (s *sample) add(c *index.Change, count int) {
	if count == 0 {
		return
	}
	s.batches, s.count = s.batches+1, s.count+float64(count)
	if s.batches > 16 && s.batches%8 != 0 {
		return
	}
	encoded := c.Encode(nil)
	s.measured += float64(count)
	s.plain += float64(len(encoded))
	s.compressed += float64(len(seal.Compress(nil, encoded, seal.Normal)))
}

// metadata is an amount of records, as bytes before and after compression.
type metadata struct{ plain, compressed float64 }

// part returns a share of all the records of the sample's kind.
func (s *sample) part(share float64) metadata {
	scale := share * s.count / max(s.measured, 1)
	return metadata{s.plain * scale, s.compressed * scale}
}

func (m metadata) plus(other metadata) metadata {
	return metadata{m.plain + other.plain, m.compressed + other.compressed}
}

// of returns the records of so many chunks, and of versions with so many bytes.
func (r *recordSizes) of(chunks int, versions float64) metadata {
	return r.chunks.part(float64(chunks) / max(r.chunks.count, 1)).plus(r.entries.part(versions / max(r.versions, 1)))
}

func (r *recordSizes) all() metadata {
	return r.chunks.part(1).plus(r.entries.part(1)).plus(r.others.part(1))
}

// indexShare returns the bytes of the store's index that some records take.
func (l *Ledger) indexShare(m metadata) float64 {
	const emptyIndex = 32 << 10
	return float64(max(0, l.files.Index-emptyIndex)) * m.plain / max(l.records.all().plain, 1)
}

// metadataFreed returns by how much the log and the index shrink when a prune drops
// some records, and leaves packs of the given size. Both are written anew if that is
// worth while for the log.
func (l *Ledger) metadataFreed(dropped metadata, packs int64) int64 {
	full := int64(l.records.all().compressed - dropped.compressed)
	if l.files.Log/2-full <= packs/200 {
		return 0
	}
	return l.files.Log - 2*full + int64(l.indexShare(dropped))
}
