package parity

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
)

// Pack is a pack that matches its name. Its bytes must not be changed.
type Pack struct {
	Data []byte
	// Mended is false if the file was whole this time, as after a passing fault.
	Mended bool
}

var errBeyondParity = fault.Damaged("parity cannot mend the pack")

// Mend reads a pack and rebuilds its bad sectors in memory. If the pack is gone, has
// no parity or is damaged beyond that, the error matches fault.ErrDamaged.
func (s *Store) Mend(ctx context.Context, name [16]byte) (Pack, error) {
	if !s.onDrive {
		return Pack{}, errBeyondParity
	}
	file, err := s.backend.Get(ctx, Path(name), MaxSize)
	if err != nil && !fault.Is(fault.Classify(err)) && s.reachable(ctx, name) != nil {
		return Pack{}, err
	}
	data := make([]byte, PackSize(file))
	if len(data) == 0 {
		return Pack{}, errBeyondParity
	}
	if err := s.readAround(ctx, name, data); err != nil {
		return Pack{}, err
	}
	if pack.NameOf(data) == name {
		return Pack{Data: data}, nil
	}
	if !Mend(name, data, file) {
		return Pack{}, errBeyondParity
	}
	return Pack{Data: data, Mended: true}, nil
}

// reachable tells a link that has dropped from a parity file that alone is refused,
// as it is by a centre of the first release.
func (s *Store) reachable(ctx context.Context, name [16]byte) error {
	if err := fault.Classify(s.backend.ReadAt(ctx, pack.Path(name), make([]byte, 1), 0)); !fault.Is(err) {
		return err
	}
	return nil
}

// readAround fills data with all that can be read of a pack. A drive can take
// seconds to give up on a bad sector, so each is asked for only twice, and the
// reading ends once there are more than any parity can mend.
func (s *Store) readAround(ctx context.Context, name [16]byte, data []byte) error {
	const piece, mostBad = 64 * Sector, 32
	path, bad := pack.Path(name), 0
	for at := 0; at < len(data); at += piece {
		part := data[at:min(at+piece, len(data))]
		err := fault.Classify(s.backend.ReadAt(ctx, path, part, int64(at)))
		if err == nil {
			continue
		}
		if !fault.Is(err) || errors.Is(err, fs.ErrNotExist) {
			return err
		}
		for i, sector := range slices.Collect(slices.Chunk(part, Sector)) {
			err := fault.Classify(s.backend.ReadAt(ctx, path, sector, int64(at+i*Sector)))
			if fault.Is(err) && bad < mostBad {
				bad++
			} else if err != nil {
				return err
			}
		}
	}
	return nil
}

// recentMends spares a reader that meets several bad frames from mending their pack
// for each. It forgets soon, so that an idle mount holds no pack, and notices a repair.
type recentMends struct {
	turn     chan struct{} // a lock for which a reader can stop waiting
	name     [16]byte
	last     Pack
	hopeless map[[16]byte]bool // not nil while the timer runs that forgets all this
}

const rememberFor = 20 * time.Second

// MendShared is Mend for readers, who are likely to ask for the same pack again.
func (s *Store) MendShared(ctx context.Context, name [16]byte) (Pack, error) {
	r := &s.recent
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return Pack{}, ctx.Err()
	}
	if r.hopeless == nil {
		r.hopeless = map[[16]byte]bool{}
		time.AfterFunc(rememberFor, func() {
			r.turn <- struct{}{}
			r.last, r.hopeless = Pack{}, nil
			<-r.turn
		})
	}
	if r.hopeless[name] {
		return Pack{}, errBeyondParity
	}
	if r.last.Data != nil && r.name == name {
		return r.last, nil
	}
	p, err := s.Mend(ctx, name)
	if r.hopeless[name] = fault.Is(err); err == nil {
		r.name, r.last = name, p
	}
	return p, err
}
