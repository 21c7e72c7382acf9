// Package seal turns bytes into checked frames and back. In a plain store a
// frame carries a checksum; in an encrypted one it is sealed with AES-256-GCM.
// Either way it is bound to its file and to its offset there.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"sync"

	"github.com/zeebo/xxh3"
	"lukechampine.com/blake3"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/chunker"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

// Keys is all that depends on a store's master key.
type Keys struct {
	master  []byte // nil in a plain store
	hashers sync.Pool
	Gear    *chunker.Gear
}

// Plain returns the keys of every store that is not encrypted.
var Plain = sync.OnceValue(func() *Keys {
	h := blake3.New(chunker.SeedSize, nil)
	_, _ = h.Write([]byte("yesterfs 1 gear"))
	return &Keys{Gear: chunker.NewGear(h.Sum(nil))}
})

func keysFrom(master []byte) *Keys {
	k := &Keys{master: master}
	k.Gear = chunker.NewGear(k.derive("gear", chunker.SeedSize))
	hashKey := k.derive("chunk", 32)
	k.hashers.New = func() any { return blake3.New(32, hashKey) }
	return k
}

// must is for calls that fail only on an argument that is constant here.
func must(value []byte, err error) []byte {
	if err != nil {
		panic(err)
	}
	return value
}

func (k *Keys) derive(purpose string, size int) []byte {
	return must(hkdf.Expand(sha256.New, k.master, "yesterfs 1 "+purpose, size))
}

func newAEAD(key []byte) cipher.AEAD {
	block, err := aes.NewCipher(key)
	if err != nil {
		panic(err) // the key is always 32 bytes
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		panic(err)
	}
	return aead
}

// Encrypted reports whether the store is.
func (k *Keys) Encrypted() bool { return k.master != nil }

// Hash returns the identity of a chunk.
func (k *Keys) Hash(data []byte) (sum index.Hash) {
	if k.master == nil {
		return blake3.Sum256(data)
	}
	h := k.hashers.Get().(*blake3.Hasher)
	defer k.hashers.Put(h)
	h.Reset()
	_, _ = h.Write(data)
	h.Sum(sum[:0])
	return sum
}

// File seals the frames of one file.
type File struct {
	aead cipher.AEAD
	seed uint64
}

// File returns the sealer of the file that starts with header. The header holds
// a random salt, so each file has its own key, even in a copy of a store, and a
// frame's offset can serve as its nonce.
func (k *Keys) File(header []byte) File {
	if k.master == nil {
		return File{seed: xxh3.Hash(header)}
	}
	return File{aead: newAEAD(k.derive("file "+string(header), 32))}
}

func nonce(offset uint64) []byte {
	return binary.LittleEndian.AppendUint64(make([]byte, 4, 12), offset)
}

// Overhead is the most that sealing adds to a frame.
const Overhead = 16

// Seal appends the frame for a payload that will lie at this offset.
func (f File) Seal(dst, payload []byte, offset uint64) []byte {
	if f.aead != nil {
		return f.aead.Seal(dst, nonce(offset), payload, nil)
	}
	return binary.LittleEndian.AppendUint64(append(dst, payload...), xxh3.HashSeed(payload, f.seed+offset))
}

// Open checks a frame and returns its payload. It may overwrite the frame.
func (f File) Open(frame []byte, offset uint64) ([]byte, error) {
	if f.aead != nil {
		payload, err := f.aead.Open(frame[:0], nonce(offset), frame, nil)
		if err != nil {
			return nil, fault.Damaged("a frame fails authentication")
		}
		return payload, nil
	}
	n := len(frame) - 8
	if n < 0 || xxh3.HashSeed(frame[:n], f.seed+offset) != binary.LittleEndian.Uint64(frame[n:]) {
		return nil, fault.Damaged("a frame fails its checksum")
	}
	return frame[:n], nil
}
