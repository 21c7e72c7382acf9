// Package parity lets a pack survive bad sectors. Each pack in a folder has a file
// of the same name in parity/, with a checksum for each of its sectors, which
// locates damage, and Reed-Solomon parity, which rebuilds it. It covers the stored
// bytes, so it needs no key.
//
// [Encode] and [Mend] work on bytes, and a [Store] keeps the files:
//
//	files := parity.NewStore(backend)
//	files.PutPack(ctx, name, data)
//	mended, err := files.Mend(ctx, name) // after a read of the pack has failed
//
// A Reed-Solomon stripe over bytes has at most 256 shards, and a pack has thousands
// of sectors, so they are dealt round to several stripes. Giving each stripe the
// parity for eight bad sectors would cost 3.2%. But if one stripe has eight, the
// others have none. So only parity of the stripes' parity is stored: the sound
// stripes give their own share again, and what remains is that of the damaged ones.
// The literature calls this an integrated interleaved code.
package parity

import "github.com/yesterfs/yesterfs/versions/internal/pack"

const (
	// Sector is the unit in which a drive loses data.
	Sector = 4096

	// A pack of fullStrength sectors or more survives any maxScattered bad ones, or a
	// run of maxRun, which is what 64 KiB touch if they start inside a sector.
	fullStrength = 4 << 20 / Sector
	maxScattered = 8
	maxRun       = 64<<10/Sector + 1

	maxWidth = 256 - maxScattered

	magic      = "yfspar01"
	headerSize = len(magic) + 4
	sumSize    = 4
)

// layout is the shape of a pack's parity. It follows from the pack's size alone.
type layout struct {
	shardSize int // a sector, or the whole of a smaller pack
	sectors   int
	stripes   int // sector i lies in stripe i % stripes
	width     int // of a stripe, in sectors; the last may be padding
	// levels[j] is how many stripes may have more than j bad sectors. That many
	// shards are stored for the jth parity shards of all stripes.
	levels []int
	stored int // the sum of levels
}

// strength returns how many scattered bad sectors a pack survives, and how long a
// run of them. A small pack gets what 2.5% of its size pays for, and at least one.
func strength(sectors int) (scattered, run int) {
	return min(max(sectors*maxScattered/fullStrength, 1), maxScattered), min(max(sectors/48, 1), maxRun)
}

func layoutOf(size int) layout {
	l := layout{shardSize: min(size, Sector), sectors: divideUp(size, Sector)}
	l.stripes = divideUp(l.sectors, maxWidth)
	l.width = divideUp(l.sectors, l.stripes)
	scattered, run := strength(l.sectors)
	for j := 0; ; j++ {
		damaged := min(max(scattered/(j+1), run-j*l.stripes), l.stripes)
		if damaged == 0 {
			return l
		}
		l.levels, l.stored = append(l.levels, damaged), l.stored+damaged
	}
}

func divideUp(a, b int) int { return (a + b - 1) / b }

// shardsAt returns the offset of the stored shards in the parity file.
func (l *layout) shardsAt() int { return headerSize + (l.sectors+l.stored)*sumSize }

func (l *layout) fileSize() int { return l.shardsAt() + l.stored*l.shardSize }

// Size returns the size of the parity file of a pack.
func Size(packSize int64) int64 {
	if packSize <= 0 || packSize > pack.MaxSize {
		return 0
	}
	l := layoutOf(int(packSize))
	return int64(l.fileSize())
}

// MaxSize bounds a parity file.
const MaxSize = 256 << 10
