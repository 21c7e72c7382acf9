package seal

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"

	"golang.org/x/crypto/argon2"
	"lukechampine.com/blake3"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

// Format is the highest version of a store that this release reads. A store has
// format 1, which the first release reads and writes, until it needs a Feature.
const Format = 2

// Feature is something that a store may hold and format 1 cannot. A reader must
// know every feature that a config lists.
type Feature string

const (
	// ForwardDeltas means that chunks of the newest point may be deltas on older ones.
	ForwardDeltas Feature = "forward-deltas"
	// SplitEntries means that a log entry may span several files.
	SplitEntries Feature = "split-entries"
)

var knownFeatures = []Feature{ForwardDeltas, SplitEntries}

// MaxConfig bounds the size of a config file.
const MaxConfig = 64 << 10

var (
	// ErrWrongPassword means that the config is whole and the password does not open it.
	ErrWrongPassword = errors.New("wrong password; the store is not damaged, so check the password and try again")
	// ErrNewerFormat means that a later release wrote the store.
	ErrNewerFormat = errors.New("the store has a newer format")
)

// Config is the content of a store's config file.
type Config struct {
	Format   int         `json:"format"`
	Features []Feature   `json:"features,omitempty"` // sorted; format 2 only
	ID       string      `json:"id"`
	Key      *WrappedKey `json:"key,omitempty"`
	Check    string      `json:"check"` // of the file as it would be with this field empty
}

// Cost holds the parameters of Argon2id.
type Cost struct {
	Passes    uint32 `json:"passes"`
	MemoryKiB uint32 `json:"memory_kib"`
	Lanes     uint8  `json:"lanes"`
}

// DefaultCost is the second recommendation of RFC 9106.
var DefaultCost = Cost{Passes: 3, MemoryKiB: 64 << 10, Lanes: 4}

// WrappedKey is the master key, sealed with a key from the password.
type WrappedKey struct {
	Cost   Cost   `json:"argon2id"`
	Salt   []byte `json:"salt"`
	Sealed []byte `json:"sealed"`
}

// Random returns n random bytes.
func Random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // never fails
	return b
}

// NewConfig returns the config and keys of a new store. With no password it is plain.
func NewConfig(password []byte, cost Cost) (Config, *Keys) {
	c := Config{Format: 1, ID: hex.EncodeToString(Random(16))}
	if password == nil {
		return c, Plain()
	}
	keys := keysFrom(Random(32))
	return c.WithPassword(keys, password, cost), keys
}

// WithPassword returns the config with the master key wrapped anew.
func (c Config) WithPassword(keys *Keys, password []byte, cost Cost) Config {
	c.Key = &WrappedKey{Cost: cost, Salt: Random(16)}
	c.Key.Sealed = newAEAD(c.Key.stretch(password)).Seal(nil, nonce(0), keys.master, c.bound())
	return c
}

// Has reports whether the store may use a feature.
func (c Config) Has(f Feature) bool { return slices.Contains(c.Features, f) }

// With returns the config with more features, and so in format 2 if there are any.
func (c Config) With(features ...Feature) Config {
	if len(features) > 0 {
		c.Format, c.Features = 2, slices.Compact(slices.Sorted(slices.Values(slices.Concat(c.Features, features))))
	}
	return c
}

// bound is the same in every format, so that adding a feature needs no password.
func (c Config) bound() []byte { return []byte("yesterfs 1 " + c.ID) }

func (w *WrappedKey) stretch(password []byte) []byte {
	if w.Cost.MemoryKiB >= 16<<10 {
		defer debug.FreeOSMemory() // or the collector would size the heap by Argon2's
	}
	return argon2.IDKey(password, w.Salt, w.Cost.Passes, w.Cost.MemoryKiB, w.Cost.Lanes, 32)
}

// Unlock returns the keys of an encrypted store.
func (c Config) Unlock(password []byte) (*Keys, error) {
	master, err := newAEAD(c.Key.stretch(password)).Open(nil, nonce(0), c.Key.Sealed, c.bound())
	if err != nil {
		return nil, ErrWrongPassword
	}
	return keysFrom(master), nil
}

// Encode returns the config file.
func (c Config) Encode() []byte {
	marshal := func() []byte { return append(must(json.MarshalIndent(c, "", "  ")), '\n') }
	c.Check = ""
	sum := blake3.Sum256(marshal())
	c.Check = hex.EncodeToString(sum[:16])
	return marshal()
}

// DecodeConfig reads a config file.
func DecodeConfig(file []byte) (Config, error) {
	var version struct {
		Format int `json:"format"`
	}
	if json.Unmarshal(file, &version) == nil && version.Format > Format {
		return Config{}, fmt.Errorf("%w: it is format %d, and this release reads up to %d; upgrade yesterfs",
			ErrNewerFormat, version.Format, Format)
	}
	var c Config
	if json.Unmarshal(file, &c) != nil || c.Format != 1+min(len(c.Features), 1) || !bytes.Equal(c.Encode(), file) {
		return Config{}, fault.Damaged("the config fails its checksum")
	}
	for _, f := range c.Features {
		if !slices.Contains(knownFeatures, f) {
			return Config{}, fmt.Errorf("%w: it needs the feature %.40q, which this release does not have; upgrade yesterfs", ErrNewerFormat, f)
		}
	}
	if k := c.Key; k != nil && (k.Cost.Passes < 1 || k.Cost.Passes > 16 || k.Cost.Lanes < 1 ||
		k.Cost.MemoryKiB > 1<<20 || len(k.Sealed) != 32+Overhead) {
		return Config{}, fault.Damaged("the config asks for an impossible key derivation")
	}
	return c, nil
}
