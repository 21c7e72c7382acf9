package delta

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/zeebo/xxh3"
)

const (
	minBlockSize = 64
	maxBlockSize = 1 << 24

	sumSize    = 10 // bytes of an encoded blockSum
	strongMask = 1<<48 - 1
	multiplier = 0x9e3779b97f4a7c15 // of the rolling sum
)

// BlockSize returns a block size for signing size bytes. Small blocks lengthen
// the signature and large ones resend more around each edit; the total is least
// near the square root. This choice suits one or two edits.
func BlockSize(size int) int {
	root := int(math.Sqrt(6 * float64(max(size, 0))))
	return min(max(root&^15, minBlockSize), maxBlockSize)
}

// A Signature stands in for data that is elsewhere: it holds two checksums of
// each block, from which a [Matcher] finds those blocks in other data. The zero
// Signature is that of no data.
type Signature struct {
	size, blockSize int
	salt            uint64
	sums            []blockSum
}

type blockSum struct {
	weak   uint32
	strong uint64
}

// Sign returns the signature of old, cut into blocks of blockSize bytes and a
// shorter last one. A blockSize outside 1 to 16 MiB is replaced by [BlockSize].
//
// The sums are 80 bits a block and not cryptographic, so check the rebuilt
// target against a real hash, and on a mismatch sign again with another salt.
func Sign(old []byte, blockSize int, salt uint64) Signature {
	if blockSize < 1 || blockSize > maxBlockSize {
		blockSize = BlockSize(len(old))
	}
	sig := Signature{size: len(old), blockSize: blockSize, salt: salt}
	sig.sums = make([]blockSum, 0, sig.blocks())
	for block := range slices.Chunk(old, blockSize) {
		sig.sums = append(sig.sums, blockSum{weakSum(polynomial(block)), strongSum(block, salt)})
	}
	return sig
}

func (s Signature) blocks() int {
	if s.size == 0 {
		return 0
	}
	return (s.size-1)/s.blockSize + 1
}

// polynomial is the state of the rolling sum over block.
func polynomial(block []byte) uint64 {
	const (
		m2 = multiplier * multiplier % (1 << 64)
		m3 = m2 * multiplier % (1 << 64)
		m4 = m3 * multiplier % (1 << 64)
	)
	var h uint64
	for ; len(block) >= 4; block = block[4:] {
		h = h*m4 + (uint64(block[0])*m4 + uint64(block[1])*m3 + uint64(block[2])*m2 + uint64(block[3])*multiplier)
	}
	for _, c := range block {
		h = (h + uint64(c)) * multiplier
	}
	return h
}

func weakSum(state uint64) uint32 { return uint32(state >> 32) }

func strongSum(block []byte, salt uint64) uint64 { return xxh3.HashSeed(block, salt) & strongMask }

// Encode appends the encoding of s to dst and returns the extended slice.
//
//	uvarint  size of the signed data
//	uvarint  block size: at most 1<<24, and at least 1 unless the size is 0
//	uvarint  salt
//	for each of the ceil(size / block size) blocks, little-endian:
//	  4 bytes  weak sum
//	  6 bytes  strong sum
//
// The weak sum is the high 32 bits of h, where h starts at 0 and becomes
// (h + c) * 0x9e3779b97f4a7c15 modulo 1<<64 for each byte c of the block. The
// strong sum is the low 48 bits of the block's XXH3-64, seeded with the salt.
func (s Signature) Encode(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(s.size))
	dst = binary.AppendUvarint(dst, uint64(s.blockSize))
	dst = binary.AppendUvarint(dst, s.salt)
	for _, sum := range s.sums {
		dst = binary.LittleEndian.AppendUint32(dst, sum.weak)
		dst = binary.LittleEndian.AppendUint32(dst, uint32(sum.strong))
		dst = binary.LittleEndian.AppendUint16(dst, uint16(sum.strong>>32))
	}
	return dst
}

// Decode replaces s with the signature that [Signature.Encode] wrote as b,
// which need not be trusted. One of more than maxSize bytes of data is refused.
// After an error s is the zero Signature.
func (s *Signature) Decode(b []byte, maxSize int) error {
	*s = Signature{}
	r := reader{rest: b}
	sig := Signature{size: r.size(min(maxSize, sizeLimit)), blockSize: r.size(maxBlockSize), salt: r.uvarint()}
	if r.bad || sig.size > 0 && sig.blockSize == 0 {
		return corrupt("bad signature header")
	}
	if len(r.rest)%sumSize != 0 || len(r.rest)/sumSize != sig.blocks() {
		return corrupt("the signature's length does not agree with its header")
	}
	sig.sums = make([]blockSum, 0, sig.blocks())
	for sum := range slices.Chunk(r.rest, sumSize) {
		sig.sums = append(sig.sums, blockSum{binary.LittleEndian.Uint32(sum), word(sum, 2) >> 16})
	}
	*s = sig
	return nil
}
