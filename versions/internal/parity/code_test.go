package parity

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/pack"
)

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// spoil returns a copy of data in which one byte of each of these sectors is wrong.
func spoil(data []byte, sectors []int) []byte {
	data = slices.Clone(data)
	for _, i := range sectors {
		data[min(i*Sector+i%Sector, len(data)-1)] ^= 0x55
	}
	return data
}

func run(first, length int) (sectors []int) {
	for i := range length {
		sectors = append(sectors, first+i)
	}
	return sectors
}

func TestEverySizeKeepsThePromiseWithinItsSpace(t *testing.T) {
	for sectors := 1; sectors <= pack.MaxSize/Sector; sectors++ {
		size := int64(sectors-1)*Sector + 1 // the smallest pack of so many sectors
		if got := Size(size); got > MaxSize || sectors >= 48 && got*1000 > size*25 {
			t.Fatalf("a pack of %d bytes has %d of parity", size, got)
		}
		if l := layoutOf(int(size)); l.width+len(l.levels) > 256 {
			t.Fatalf("a pack of %d bytes has stripes of %d and %d shards", size, l.width, len(l.levels))
		}
		if scattered, run := strength(sectors); scattered < 1 || sectors*Sector >= 4<<20 && (scattered < 8 || run < 17) {
			t.Fatalf("a pack of %d bytes survives %d sectors, or a run of %d", size, scattered, run)
		}
	}
}

// partitions calls yield with each way to write n as a sum of parts of at most most.
func partitions(n, most int, parts []int, yield func([]int)) {
	if n == 0 {
		yield(parts)
	}
	for part := min(n, most); part > 0; part-- {
		partitions(n-part, part, append(parts, part), yield)
	}
}

func TestDamageWithinThePromiseIsMended(t *testing.T) {
	for _, size := range []int{1, 60, Sector, Sector + 1, 200_000, 1<<20 + 5, 3 << 20, 4 << 20, pack.TargetSize + 70_001} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			t.Parallel()
			data, l, rng := noise(1, size), layoutOf(size), rand.New(rand.NewPCG(uint64(size), 1))
			name, file := pack.NameOf(data), Encode(data)
			check := func(sectors []int) {
				if got := spoil(data, sectors); !Mend(name, got, file) || !bytes.Equal(got, data) {
					t.Fatalf("the sectors %v are not mended", sectors)
				}
			}
			// Only the number of bad sectors in each stripe matters, so every such case is tried.
			scattered, length := strength(l.sectors)
			partitions(scattered, scattered, nil, func(parts []int) {
				if len(parts) > l.stripes {
					return
				}
				var sectors []int
				for i, r := range rng.Perm(l.stripes)[:len(parts)] {
					for _, c := range rng.Perm(divideUp(l.sectors-r, l.stripes))[:parts[i]] {
						sectors = append(sectors, c*l.stripes+r)
					}
				}
				check(sectors)
			})
			for first := range min(l.stripes, l.sectors-length) {
				check(run(first, length))
			}
			check(run(l.sectors-length, length))
		})
	}
}

func TestDamageBeyondThePromiseIsMendedOrRefused(t *testing.T) {
	t.Parallel()
	data, rng := noise(2, 1<<20+100), rand.New(rand.NewPCG(2, 2))
	name, file, outcomes := pack.NameOf(data), Encode(data), map[bool]int{}
	for range 200 {
		got, parity := spoil(data, rng.Perm(257)[:1+rng.IntN(8)]), slices.Clone(file)
		for range rng.IntN(3) {
			parity[rng.IntN(len(parity))] ^= 1
		}
		mended := Mend(name, got, parity)
		if outcomes[mended]++; mended && !bytes.Equal(got, data) {
			t.Fatal("wrong bytes count as mended")
		}
	}
	if outcomes[true] == 0 || outcomes[false] == 0 {
		t.Errorf("the outcomes are %v", outcomes)
	}
}

func TestParityOfOtherBytesIsNotBelieved(t *testing.T) {
	data := noise(3, 50_000)
	if Mend(pack.NameOf(data), slices.Clone(data), Encode(spoil(data, []int{3}))) {
		t.Error("a pack that was changed to fit its parity counts as mended")
	}
}

// times multiplies in the field of the format, without the library.
func times(a, b byte) (product byte) {
	for ; b > 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ 0x1d*(a>>7)
	}
	return product
}

// cauchy returns the jth parity byte for some data bytes, as docs/format.md gives it.
func cauchy(j int, data []byte) (sum byte) {
	for i, b := range data {
		inverse := byte(1)
		for times(inverse, byte((len(data)+j)^i)) != 1 {
			inverse++
		}
		sum ^= times(inverse, b)
	}
	return sum
}

func TestTheFileIsAsTheFormatSays(t *testing.T) {
	data := noise(4, 300*Sector+7) // two stripes of 151, with the levels 2, 2 and 2
	file := Encode(data)
	for j := range 3 {
		var level []byte
		for r := range 2 {
			stripe := make([]byte, 151)
			for i := r; i <= 300; i += 2 {
				stripe[i/2] = data[i*Sector]
			}
			level = append(level, cauchy(j, stripe))
		}
		for k := range 2 {
			if got, want := file[12+4*(301+6)+(2*j+k)*Sector], cauchy(k, level); got != want {
				t.Errorf("shard %d of level %d starts with %d, want %d", k, j, got, want)
			}
		}
	}
	// Files that are already on disks depend on this.
	if sum := pack.NameOf(file); hex.EncodeToString(sum[:]) != "76066ba8b93fe2cd4f9ae5ac8872c1de" {
		t.Errorf("the file's hash is %x", sum)
	}
}

func FuzzMend(f *testing.F) {
	data := noise(5, 2*Sector+9)
	name := pack.NameOf(data)
	f.Add(Encode(data), uint16(0))
	f.Add(Encode(data[:100]), uint16(5000))
	f.Fuzz(func(t *testing.T, file []byte, at uint16) {
		got := make([]byte, PackSize(file))
		if copy(got, data); int(at) < len(got) {
			got[at] ^= 1
		}
		if Mend(name, got, file) && !bytes.Equal(got, data) {
			t.Fatal("wrong bytes count as mended")
		}
	})
}

func BenchmarkEncode(b *testing.B) {
	data := noise(6, pack.TargetSize+100_000)
	b.SetBytes(int64(len(data)))
	b.ReportAllocs()
	for b.Loop() {
		Encode(data)
	}
}
