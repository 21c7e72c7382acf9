package seal

import (
	"bytes"
	"encoding/base64"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestOnlyDataThatCannotShrinkSkipsCompression(t *testing.T) {
	const size = 128 << 10
	for seed := range byte(50) {
		random := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(random)
		if !Incompressible(random) {
			t.Errorf("seed %d: random bytes would be compressed", seed)
		}
		for name, data := range map[string][]byte{
			"a random block twice":  bytes.Repeat(random[:size/2+1], 2),
			"a tenth repeated":      slices.Concat(random, random[777:][:size/10]),
			"a header of zeros":     slices.Concat(make([]byte, size/10), random),
			"padding at the end":    slices.Concat(random, bytes.Repeat([]byte{' '}, size/10)),
			"random bytes, as text": base64.StdEncoding.AppendEncode(nil, random),
		} {
			if stored := len(Compress(nil, data, Normal)); Incompressible(data) || stored >= len(data) {
				t.Errorf("seed %d: %s: %d bytes are stored as %d", seed, name, len(data), stored)
			}
		}
	}
}
