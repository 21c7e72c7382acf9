package parity

import (
	"encoding/binary"
	"slices"

	"github.com/klauspost/reedsolomon"
	"github.com/zeebo/xxh3"

	"github.com/yesterfs/yesterfs/versions/internal/pack"
)

// newCode returns a Reed-Solomon code over bytes. The library's 16-bit code would
// hold a pack in one stripe, but it first fills 74 MiB of tables in every process.
func newCode(data, parity int) reedsolomon.Encoder {
	// Only the library's parallel path uses GFNI instructions on a wide stripe. A
	// split size just under a sector selects that path, and yet splits nothing.
	code, err := reedsolomon.New(data, parity, reedsolomon.WithCauchyMatrix(), reedsolomon.WithInversionCache(false),
		reedsolomon.WithMaxGoroutines(2), reedsolomon.WithMinSplitSize(Sector-1))
	must(err)
	return code
}

// must is for calls that fail only on shard counts and sizes that no layout has.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

func checksum(shard []byte) uint32 { return uint32(xxh3.Hash(shard)) }

// stripes is a pack, seen as the shards of its layout.
type stripes struct {
	layout
	code   reedsolomon.Encoder
	shards [][][]byte // for each stripe its sectors, and then room for its parity
}

// split shares data's memory, except for a last sector that needs padding.
func split(data []byte) *stripes {
	s := &stripes{layout: layoutOf(len(data))}
	s.code, s.shards = newCode(s.width, len(s.levels)), make([][][]byte, s.stripes)
	for r := range s.shards {
		s.shards[r] = make([][]byte, s.width+len(s.levels))
		for c := range s.shards[r] {
			at := min((c*s.stripes+r)*s.shardSize, len(data))
			if end := at + s.shardSize; end <= len(data) {
				s.shards[r][c] = data[at:end:end]
			} else {
				s.shards[r][c] = make([]byte, s.shardSize)
				copy(s.shards[r][c], data[at:])
			}
		}
	}
	return s
}

func (s *stripes) sector(i int) []byte { return s.shards[i%s.stripes][i/s.stripes] }

// level returns the jth parity shard of every stripe.
func (s *stripes) level(j int) [][]byte {
	shards := make([][]byte, s.stripes)
	for r := range shards {
		shards[r] = s.shards[r][s.width+j]
	}
	return shards
}

// Encode returns the parity file of a pack, which must not be empty or too large.
// The same pack always gives the same file.
func Encode(data []byte) []byte {
	s := split(data)
	file := make([]byte, s.fileSize())
	binary.LittleEndian.PutUint32(file[copy(file, magic):], uint32(len(data)))
	putSum := func(i int, shard []byte) { binary.LittleEndian.PutUint32(file[headerSize+i*sumSize:], checksum(shard)) }
	for r, stripe := range s.shards {
		// A stripe fits the processor's cache, so the pack is fetched from memory only once.
		for i := r; i < s.sectors; i += s.stripes {
			putSum(i, s.sector(i))
		}
		must(s.code.Encode(stripe))
	}
	stored := slices.Collect(slices.Chunk(file[s.shardsAt():], s.shardSize))
	rest := stored
	for j, count := range s.levels {
		must(newCode(s.stripes, count).Encode(append(s.level(j), rest[:count]...)))
		rest = rest[count:]
	}
	for i, shard := range stored {
		putSum(s.sectors+i, shard)
	}
	return file
}

// PackSize returns the size of the pack that a parity file is for, or 0 if the
// file is malformed.
func PackSize(file []byte) int {
	if len(file) < headerSize || string(file[:len(magic)]) != magic {
		return 0
	}
	size := int64(binary.LittleEndian.Uint32(file[len(magic):]))
	if Size(size) != int64(len(file)) {
		return 0
	}
	return int(size)
}

// Mend rebuilds the bad sectors of a pack in place, and reports whether it then
// matches its name. Otherwise data is spoiled. It must have the length that PackSize
// gives, and may hold anything where the pack could not be read.
func Mend(name [16]byte, data, file []byte) bool {
	if len(data) == 0 || len(data) != PackSize(file) {
		return false
	}
	s := split(data)
	sound := func(i int, shard []byte) bool {
		return checksum(shard) == binary.LittleEndian.Uint32(file[headerSize+i*sumSize:])
	}
	// The library takes an empty shard for a lost one, and rebuilds it in the same memory.
	bad := make([]int, s.stripes)
	for i := range s.sectors {
		if r, c := i%s.stripes, i/s.stripes; !sound(i, s.shards[r][c]) {
			s.shards[r][c] = s.shards[r][c][:0]
			bad[r]++
		}
	}
	stored := slices.Collect(slices.Chunk(file[s.shardsAt():], s.shardSize))
	for i, shard := range stored {
		if !sound(s.sectors+i, shard) {
			stored[i] = nil
		}
	}
	if !s.rebuild(bad, stored) {
		return false
	}
	last := s.sectors - 1
	copy(data[last*s.shardSize:], s.sector(last))
	return pack.NameOf(data) == name
}

// rebuild mends the stripes, of which stripe r has lost bad[r] sectors. Each level
// that can be solved gives every damaged stripe one more parity shard, and each
// stripe that this mends is one unknown less in the other levels.
func (s *stripes) rebuild(bad []int, stored [][]byte) bool {
	for r, stripe := range s.shards {
		if bad[r] == 0 {
			must(s.code.Encode(stripe))
			continue
		}
		clear(stripe[s.width:])
	}
	solved, known := make([]bool, len(s.levels)), 0
	for progress := true; progress && slices.Max(bad) > 0; {
		progress = false
		rest := stored
		for j, count := range s.levels {
			shards := append(s.level(j), rest[:count]...)
			if rest = rest[count:]; solved[j] || newCode(s.stripes, count).ReconstructData(shards) != nil {
				continue
			}
			solved[j], known, progress = true, known+1, true
			for r, stripe := range s.shards {
				if stripe[s.width+j] = shards[r]; bad[r] == known {
					must(s.code.Reconstruct(stripe))
					bad[r] = 0
				}
			}
		}
	}
	return slices.Max(bad) == 0
}
