package seal

import (
	"bytes"
	"errors"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

func FuzzDecodeConfig(f *testing.F) {
	for _, password := range [][]byte{nil, []byte("secret")} {
		config, _ := NewConfig(password, Cost{Passes: 1, MemoryKiB: 8, Lanes: 1})
		f.Add(config.Encode())
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		config, err := DecodeConfig(file)
		if err == nil && !bytes.Equal(config.Encode(), file) || err != nil && !fault.Is(err) && !errors.Is(err, ErrNewerFormat) {
			t.Fatalf("%+v, %v", config, err)
		}
	})
}

func FuzzDecompress(f *testing.F) {
	const limit = 1 << 20
	f.Add(Compress(nil, []byte("short"), Normal))
	f.Add(Compress(nil, bytes.Repeat([]byte("a little longer, "), 2000), Thorough))
	f.Fuzz(func(t *testing.T, payload []byte) {
		data, err := Decompress(payload, limit)
		if len(data) > limit || err != nil && !fault.Is(err) {
			t.Fatalf("%d bytes, %v", len(data), err)
		}
		if back, err := Decompress(Compress(nil, payload, Normal), len(payload)); err != nil || !bytes.Equal(back, payload) {
			t.Fatalf("data does not survive compression: %v", err)
		}
	})
}
