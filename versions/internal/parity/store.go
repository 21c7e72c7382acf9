package parity

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

const (
	// Dir is the folder of the parity files.
	Dir = "parity"
	// OffName is the file whose presence turns parity off. The config cannot say
	// so, since the first release refuses one with a key that it does not know.
	OffName = "no-parity"
	// OffText is that file's content, which only people read.
	OffText = "While this file exists, yesterfs writes no parity for this store.\n"
)

// Path returns the name in the store of a pack's parity.
func Path(name [16]byte) string { return Dir + "/" + hex.EncodeToString(name[:]) }

// Store keeps the parity files of one store. It is safe for concurrent use.
type Store struct {
	backend storage.Backend
	// onDrive is false for a bucket, whose server has parity of its own.
	onDrive bool
	// writes is false too where a centre makes the parity, which then need not cross the link.
	writes  bool
	enabled atomic.Pointer[bool] // once that is known
	recent  recentMends
}

// NewStore returns the parity of the store on a backend.
func NewStore(backend storage.Backend) *Store {
	p := backend.Properties()
	return &Store{backend: backend, onDrive: !p.Unbounded, writes: !p.Unbounded && !p.KeepsParity, recent: recentMends{turn: make(chan struct{}, 1)}}
}

// refusedByOldCentre reports whether a centre of the first release has refused a
// file's name, which it does for all that it does not know.
func refusedByOldCentre(err error) bool { return errors.Is(err, fs.ErrInvalid) }

// Enabled reports whether the store's packs should have parity.
func (s *Store) Enabled(ctx context.Context) (bool, error) {
	if !s.onDrive {
		return false, nil
	}
	if known := s.enabled.Load(); known != nil {
		return *known, nil
	}
	_, err := s.backend.Get(ctx, OffName, MaxSize)
	enabled := errors.Is(err, fs.ErrNotExist)
	if err != nil && !enabled && !refusedByOldCentre(err) {
		return false, err
	}
	s.enabled.Store(&enabled)
	return enabled, nil
}

// TurnOff keeps a new store from ever getting parity.
func (s *Store) TurnOff(ctx context.Context) error {
	if !s.onDrive {
		return nil
	}
	if err := s.backend.Put(ctx, OffName, []byte(OffText)); err != nil && !refusedByOldCentre(err) {
		return err
	}
	s.enabled.Store(new(false))
	return nil
}

// PutPack stores a pack, and its parity at the same time. Parity that cannot be
// written stops nothing: verify reports that it is missing, and repair makes it.
func (s *Store) PutPack(ctx context.Context, name [16]byte, data []byte) error {
	if !s.writes {
		return s.backend.Put(ctx, pack.Path(name), data)
	}
	var writing sync.WaitGroup
	var written bool
	writing.Go(func() {
		if enabled, _ := s.Enabled(ctx); enabled && len(data) > 0 {
			written = s.Put(ctx, name, data) == nil
		}
	})
	err := s.backend.Put(ctx, pack.Path(name), data)
	writing.Wait()
	// On a full disk the pack comes first. But if it was to replace a damaged
	// one, the parity is all that can mend that.
	if fault.DiskFull(err) && written && s.packIsAbsent(ctx, name) && s.backend.Delete(ctx, Path(name)) == nil {
		return s.backend.Put(ctx, pack.Path(name), data)
	}
	return err
}

func (s *Store) packIsAbsent(ctx context.Context, name [16]byte) bool {
	return errors.Is(s.backend.ReadAt(ctx, pack.Path(name), make([]byte, 1), 0), fs.ErrNotExist)
}

// Put writes the parity of a whole pack.
func (s *Store) Put(ctx context.Context, name [16]byte, data []byte) error {
	return s.backend.Put(ctx, Path(name), Encode(data))
}

// DeletePack deletes a pack's parity and then the pack, so that an interruption
// leaves no parity without a pack.
func (s *Store) DeletePack(ctx context.Context, name [16]byte) error {
	if s.writes {
		_ = s.backend.Delete(ctx, Path(name)) // ClearOrphans tries again, and reports a failure
	}
	return s.backend.Delete(ctx, pack.Path(name))
}

// ClearOrphans deletes the parity of packs that are gone, as after the first
// release has repacked. The caller is the store's writer, and is storing no pack.
func (s *Store) ClearOrphans(ctx context.Context) error {
	if !s.onDrive {
		return nil
	}
	files, err := s.backend.List(ctx, Dir)
	if err != nil || len(files) == 0 {
		return err
	}
	packs, err := s.backend.List(ctx, pack.Dir)
	if err != nil {
		return err
	}
	for _, file := range files { // both listings are sorted
		for len(packs) > 0 && packs[0].Name < file.Name {
			packs = packs[1:]
		}
		if name, ours := pack.ParseName(file.Name); ours && (len(packs) == 0 || packs[0].Name != file.Name) {
			if err := s.backend.Delete(ctx, Path(name)); err != nil {
				return err
			}
		}
	}
	return nil
}

// State is the condition of one parity file.
type State int

// The states of a parity file. In a store that has parity turned off, all are Sound.
const (
	Sound State = iota
	Missing
	Damaged
)

// Check compares the parity of a whole pack with what it should be.
func (s *Store) Check(ctx context.Context, name [16]byte, data []byte) (State, error) {
	if enabled, err := s.Enabled(ctx); !enabled {
		return Sound, err
	}
	file, err := s.backend.Get(ctx, Path(name), MaxSize)
	switch {
	case err == nil && bytes.Equal(file, Encode(data)):
		return Sound, nil
	case err == nil || !errors.Is(err, fs.ErrNotExist) && fault.Is(fault.Classify(err)):
		return Damaged, nil
	}
	return Missing, ctx.Err() // parity that cannot be reached is as good as none
}
