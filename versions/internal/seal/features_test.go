package seal

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

func TestAConfigHasFormat2OnlyForAFeature(t *testing.T) {
	password := []byte("pw")
	first, keys := NewConfig(password, Cost{Passes: 1, MemoryKiB: 8, Lanes: 1})
	if file := first.With().Encode(); !bytes.Contains(file, []byte(`"format": 1,`)) || bytes.Contains(file, []byte("features")) {
		t.Errorf("a new config is %s", file)
	}
	second, err := DecodeConfig(first.With(SplitEntries).With(ForwardDeltas, SplitEntries).Encode())
	if err != nil || second.Format != 2 || len(second.Features) != 2 || !second.Has(ForwardDeltas) {
		t.Fatalf("got %+v, %v", second, err)
	}
	if again, err := second.Unlock(password); err != nil || again.Hash(nil) != keys.Hash(nil) {
		t.Errorf("the password no longer opens it: %v", err)
	}
	if _, err := DecodeConfig(second.With("time-travel").Encode()); !errors.Is(err, ErrNewerFormat) || !strings.Contains(err.Error(), "time-travel") {
		t.Errorf("an unknown feature gives %v", err)
	}
	second.Format = 1
	if _, err := DecodeConfig(second.Encode()); !fault.Is(err) {
		t.Errorf("features in format 1 give %v", err)
	}
}
