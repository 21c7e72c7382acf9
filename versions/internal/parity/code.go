package parity

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/klauspost/reedsolomon"
	"github.com/zeebo/xxh3"

	"github.com/yesterfs/yesterfs/versions/internal/pack"
)

// newCode returns a Reed-Solomon code over bytes, for shards of a size. The library's
// 16-bit code would hold a pack in one stripe, but it first fills 74 MiB of tables in every process.
func newCode(data, parity, size int) reedsolomon.Encoder {
	// Only the library's parallel path uses GFNI instructions on a wide stripe. A
	// split size just under the shards' selects that path, and yet splits nothing.
	// A single sector is not worth its goroutine.
	code, err := reedsolomon.New(data, parity, reedsolomon.WithCauchyMatrix(), reedsolomon.WithInversionCache(false),
		reedsolomon.WithMaxGoroutines(2), reedsolomon.WithMinSplitSize(max(size-1, Sector)))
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

// grid is a pack in rows, each of one sector from every stripe. The code works on each
// byte of a shard by itself, so encoding the rows encodes all stripes at once.
type grid struct {
	layout
	rows   [][]byte // the pack's, and then one for each level
	memory *[]byte  // of the rows that do not lie in the pack
}

var gridMemory = sync.Pool{New: func() any { return new([]byte) }}

// newGrid computes the levels of a pack. It shares data's memory, but for the last row, which needs padding.
func newGrid(data []byte) *grid {
	g := &grid{layout: layoutOf(len(data)), memory: gridMemory.Get().(*[]byte)}
	rowSize := g.stripes * g.shardSize
	shared, own := (g.width-1)*rowSize, (1+len(g.levels))*rowSize
	*g.memory = slices.Grow((*g.memory)[:0], own)[:own]
	clear((*g.memory)[copy(*g.memory, data[shared:]):rowSize])
	g.rows = slices.AppendSeq(slices.Collect(slices.Chunk(data[:shared], rowSize)), slices.Chunk(*g.memory, rowSize))
	must(newCode(g.width, len(g.levels), rowSize).Encode(g.rows))
	return g
}

func (g *grid) release() { gridMemory.Put(g.memory) }

func (g *grid) shard(row, stripe int) []byte {
	end := (stripe + 1) * g.shardSize
	return g.rows[row][end-g.shardSize : end : end]
}

func (g *grid) sector(i int) []byte { return g.shard(i/g.stripes, i%g.stripes) }

// level returns the jth parity shard of every stripe.
func (g *grid) level(j int) [][]byte {
	return slices.Collect(slices.Chunk(g.rows[g.width+j], g.shardSize))
}

// Encode returns the parity file of a pack, which must not be empty or too large.
// The same pack always gives the same file.
func Encode(data []byte) []byte {
	g := newGrid(data)
	defer g.release()
	file := make([]byte, g.fileSize())
	binary.LittleEndian.PutUint32(file[copy(file, magic):], uint32(len(data)))
	putSum := func(i int, shard []byte) { binary.LittleEndian.PutUint32(file[headerSize+i*sumSize:], checksum(shard)) }
	for i := range g.sectors {
		putSum(i, g.sector(i))
	}
	stored := slices.Collect(slices.Chunk(file[g.shardsAt():], g.shardSize))
	rest := stored
	for j, count := range g.levels {
		must(newCode(g.stripes, count, g.shardSize).Encode(append(g.level(j), rest[:count]...)))
		rest = rest[count:]
	}
	for i, shard := range stored {
		putSum(g.sectors+i, shard)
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
	g := newGrid(data)
	defer g.release()
	sound := func(i int, shard []byte) bool {
		return checksum(shard) == binary.LittleEndian.Uint32(file[headerSize+i*sumSize:])
	}
	bad := map[int][]int{}
	for i := range g.sectors {
		if !sound(i, g.sector(i)) {
			bad[i%g.stripes] = append(bad[i%g.stripes], i/g.stripes)
		}
	}
	stored := slices.Collect(slices.Chunk(file[g.shardsAt():], g.shardSize))
	for i, shard := range stored {
		if !sound(g.sectors+i, shard) {
			stored[i] = nil
		}
	}
	if !g.rebuild(bad, stored) {
		return false
	}
	copy(data[(g.width-1)*len(g.rows[0]):], g.rows[g.width-1])
	return pack.NameOf(data) == name
}

// rebuild mends the stripes in bad, which gives the rows that each has lost. Each
// level that can be solved gives every damaged stripe one more parity shard, and each
// stripe that this mends is one unknown less in the other levels.
//
// The library takes an empty shard for a lost one, and rebuilds it in the same memory.
func (g *grid) rebuild(bad map[int][]int, stored [][]byte) bool {
	solved, known := make([]bool, len(g.levels)), 0
	for progress := true; progress && len(bad) > 0; {
		progress = false
		rest := stored
		for j, count := range g.levels {
			shards := append(g.level(j), rest[:count]...)
			for stripe := range bad {
				shards[stripe] = shards[stripe][:0]
			}
			if rest = rest[count:]; solved[j] || newCode(g.stripes, count, g.shardSize).ReconstructData(shards) != nil {
				continue
			}
			solved[j], known, progress = true, known+1, true
			for stripe, rows := range bad {
				if len(rows) == known {
					g.rebuildStripe(stripe, rows, solved)
					delete(bad, stripe)
				}
			}
		}
	}
	return len(bad) == 0
}

// rebuildStripe restores a stripe's lost rows, and its share of the levels that are not solved.
func (g *grid) rebuildStripe(stripe int, lost []int, solved []bool) {
	shards := make([][]byte, len(g.rows))
	for row := range shards {
		if shards[row] = g.shard(row, stripe); slices.Contains(lost, row) || row >= g.width && !solved[row-g.width] {
			shards[row] = shards[row][:0]
		}
	}
	must(newCode(g.width, len(g.levels), g.shardSize).Reconstruct(shards))
}
