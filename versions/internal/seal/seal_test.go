package seal

import (
	"errors"
	"slices"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

var cheap = Cost{Passes: 1, MemoryKiB: 8, Lanes: 1}

func TestAFrameIsBoundToItsPlace(t *testing.T) {
	_, secret := NewConfig([]byte("pw"), cheap)
	for _, keys := range []*Keys{Plain(), secret} {
		file := keys.File([]byte("one"))
		frame := file.Seal(nil, []byte("payload"), 24)
		if got, err := file.Open(slices.Clone(frame), 24); string(got) != "payload" || err != nil {
			t.Fatalf("got %q, %v", got, err)
		}
		if _, err := file.Open(slices.Clone(frame), 25); !fault.Is(err) {
			t.Errorf("at another offset: %v", err)
		}
		if _, err := keys.File([]byte("two")).Open(slices.Clone(frame), 24); !fault.Is(err) {
			t.Errorf("in another file: %v", err)
		}
		for i := range frame {
			flipped := slices.Clone(frame)
			flipped[i] ^= 1
			for _, bad := range [][]byte{flipped, slices.Clone(frame[:i])} {
				if _, err := file.Open(bad, 24); !fault.Is(err) {
					t.Errorf("damage at %d: %v", i, err)
				}
			}
		}
	}
}

func TestIdentitiesAndCutsAreKeyed(t *testing.T) {
	config, one := NewConfig([]byte("pw"), cheap)
	_, two := NewConfig([]byte("pw"), cheap)
	data := []byte("the same bytes")
	for _, other := range []*Keys{two, Plain()} {
		if one.Hash(data) == other.Hash(data) || *one.Gear == *other.Gear {
			t.Error("two stores share a hash or a gear table")
		}
	}
	again, err := config.WithPassword(one, []byte("new"), cheap).Unlock([]byte("new"))
	if err != nil || again.Hash(data) != one.Hash(data) {
		t.Errorf("a new password changes the keys: %v", err)
	}
}

func TestAWrongPasswordIsNotDamage(t *testing.T) {
	config, _ := NewConfig([]byte("pw"), cheap)
	if _, err := config.Unlock([]byte("pW")); !errors.Is(err, ErrWrongPassword) || fault.Is(err) {
		t.Errorf("got %v", err)
	}
	file := config.Encode()
	for bit := range 8 * len(file) {
		flipped := slices.Clone(file)
		flipped[bit/8] ^= 1 << (bit % 8)
		if _, err := DecodeConfig(flipped); !fault.Is(err) && !errors.Is(err, ErrNewerFormat) {
			t.Fatalf("bit %d: %v", bit, err)
		}
	}
}
