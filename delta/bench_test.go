package delta

import (
	"slices"
	"testing"
)

const chunkSize = 128 << 10

// eachWorkload benchmarks on chunks that changed in the ways a backup meets.
func eachWorkload(b *testing.B, run func(b *testing.B, base, target []byte)) {
	b.Helper()
	r := seeded(0)
	base := sample(r, chunkSize, 32)
	stamped, rewritten := slices.Clone(base), slices.Clone(base)
	for at := 136; at < chunkSize; at += 8192 {
		copy(stamped[at:], sample(r, 18, 8))
	}
	for at := 20_000; at < chunkSize; at += 50_000 {
		rewritten = slices.Replace(rewritten, at, at+500, sample(r, 480, 32)...)
	}
	for _, w := range []struct {
		name   string
		target []byte
	}{{"tar-headers", stamped}, {"rewritten-rows", rewritten}, {"unrelated", sample(r, chunkSize, 32)}} {
		b.Run(w.name, func(b *testing.B) {
			b.SetBytes(int64(len(w.target)))
			b.ReportAllocs()
			run(b, base, w.target)
		})
	}
}

func BenchmarkDiff(b *testing.B) {
	eachWorkload(b, func(b *testing.B, base, target []byte) {
		for b.Loop() {
			Diff(base, target)
		}
	})
}

func BenchmarkMatcher(b *testing.B) {
	eachWorkload(b, func(b *testing.B, base, target []byte) {
		m := matcherOf(b, BlockSize(len(base)), base)
		for b.Loop() {
			m.Diff(target)
		}
	})
}

func BenchmarkDecodeAndApply(b *testing.B) {
	eachWorkload(b, func(b *testing.B, base, target []byte) {
		encoded, dst := Diff(base, target).Encode(nil), make([]byte, 0, len(target))
		var d Delta
		for b.Loop() {
			if err := d.Decode(encoded, len(target)); err != nil {
				b.Fatal(err)
			}
			if _, err := d.Apply(dst, base); err != nil {
				b.Fatal(err)
			}
		}
	})
}

func BenchmarkSign(b *testing.B) {
	data := sample(seeded(0), chunkSize, 256)
	b.SetBytes(chunkSize)
	for b.Loop() {
		Sign(data, BlockSize(chunkSize), 1)
	}
}
