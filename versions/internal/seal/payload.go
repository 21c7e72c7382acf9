package seal

import (
	"encoding/binary"
	"runtime"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

// Effort is how hard Compress tries.
type Effort int

const (
	// Normal is for file data, where compression is the cost of a backup.
	Normal Effort = iota
	// Thorough is for deltas and other data that is small and kept for long.
	Thorough
	// Quick is for data that will probably soon be replaced.
	Quick
	// None is for data that is known to be Incompressible.
	None
)

func encoder(level zstd.EncoderLevel, atOnce int) func() *zstd.Encoder {
	return sync.OnceValue(func() *zstd.Encoder {
		e, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(level), zstd.WithWindowSize(1<<20),
			zstd.WithEncoderConcurrency(atOnce), zstd.WithLowerEncoderMem(true),
			zstd.WithAllLitEntropyCompression(true))
		if err != nil {
			panic(err) // the options are constant
		}
		return e
	})
}

var encoders = [...]func() *zstd.Encoder{
	Normal:   encoder(zstd.SpeedDefault, min(runtime.GOMAXPROCS(0), 16)),
	Thorough: encoder(zstd.SpeedBetterCompression, min((runtime.GOMAXPROCS(0)+1)/2, 4)), // each takes 8 MB
	Quick:    encoder(zstd.SpeedFastest, min(runtime.GOMAXPROCS(0), 16)),
}

var decoder = sync.OnceValue(func() *zstd.Decoder {
	d, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderMaxWindow(64<<20))
	if err != nil {
		panic(err)
	}
	return d
})

// Too little to repay an encoder's set-up.
const tiny = 128

// Compress appends the payload for data: a varint of twice its length, plus one
// if zstd follows and not the data itself.
func Compress(dst, data []byte, effort Effort) []byte {
	head := uint64(len(data)) << 1
	if len(data) >= tiny && effort != None && !Incompressible(data) {
		if len(data) < 16<<10 {
			effort = Normal
		}
		out := encoders[effort]().EncodeAll(data, binary.AppendUvarint(dst, head|1))
		if len(out)-len(dst) < len(data) {
			return out
		}
		dst = out[:len(dst)]
	}
	return append(binary.AppendUvarint(dst, head), data...)
}

// Slack is the spare capacity that lets zstd decode at full speed.
const Slack = 32

// Size returns the length of a payload's data, which must not pass limit.
func Size(payload []byte, limit int) (int, error) {
	head, n := binary.Uvarint(payload)
	if n <= 0 || head>>1 > uint64(limit) {
		return 0, fault.Damaged("a frame has an impossible size")
	}
	return int(head >> 1), nil
}

// Verbatim returns the data of a payload that is not compressed, without copying it.
func Verbatim(payload []byte) (data []byte, ok bool) {
	head, n := binary.Uvarint(payload)
	if n <= 0 || head != uint64(len(payload)-n)<<1 {
		return nil, false
	}
	return payload[n:], true
}

// DecompressInto fills dst, whose length came from Size and whose capacity is at
// least Slack more.
func DecompressInto(dst, payload []byte) error {
	head, n := binary.Uvarint(payload)
	body := payload[n:]
	if head&1 == 0 {
		if len(body) != len(dst) {
			return fault.Damaged("a frame has the wrong size")
		}
		copy(dst, body)
		return nil
	}
	out, err := decoder().DecodeAll(body, dst[:0])
	if err != nil || len(out) != len(dst) {
		return fault.Damaged("a frame does not decompress")
	}
	if len(out) > 0 && &out[0] != &dst[0] {
		copy(dst, out)
	}
	return nil
}

// Decompress returns a payload's data, which must not be longer than limit.
func Decompress(payload []byte, limit int) ([]byte, error) {
	size, err := Size(payload, limit)
	if err != nil {
		return nil, err
	}
	data := make([]byte, size, size+Slack)
	return data, DecompressInto(data, payload)
}
