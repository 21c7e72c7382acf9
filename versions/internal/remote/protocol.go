// Package remote reaches a store through ssh. A [Client] is a storage.Backend whose
// files lie with a [Centre] at the other end. That is all that a mount or an
// encrypted store needs. Work on a plain store is done by the centre itself, in
// calls that the packages above add.
package remote

import (
	"io"
	"io/fs"
	"math"
	"syscall"
	"time"

	"lukechampine.com/blake3"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// The calls of the protocol. Those from FirstCommand on go to Centre.Work.
const (
	opAttach wire.Op = iota + 1
	opGet
	opRead
	opList
	opLock
	opPut
	opDelete
	FirstCommand
)

const (
	maxPath    = 4096
	maxRead    = pack.MaxSize
	maxListing = 1 << 22 // files in one folder
)

// classes returns the errors that survive the trip. Their order is part of the protocol.
func classes(more []error) []error {
	return append([]error{
		fs.ErrNotExist, fs.ErrPermission, fs.ErrInvalid, io.ErrUnexpectedEOF, syscall.EIO, syscall.ENOSPC,
		storage.ErrTooLarge, storage.ErrAppendOnly, fault.ErrDamaged, repo.ErrNoStore,
	}, more...)
}

// span asks for Size bytes of a file: at most that many, or those at Offset.
type span struct {
	name         string
	offset, size int64
}

func (s *span) fields(c *wire.Codec) {
	c.Text(&s.name)
	c.Size(&s.offset)
	c.Size(&s.size)
}

func text(s *string) wire.Fields { return func(c *wire.Codec) { c.Text(s) } }

func flag(b *bool) wire.Fields { return func(c *wire.Codec) { c.Bool(b) } }

func opaque(b *[]byte) wire.Fields { return func(c *wire.Codec) { c.Opaque(b) } }

// listRequest tells what the client's last listing of a folder was. The log mostly
// stands still or grows at its end, so most of a listing need not be sent again.
type listRequest struct {
	dir    string
	known  int
	digest [16]byte
}

func (r *listRequest) fields(c *wire.Codec) {
	c.Text(&r.dir)
	if wire.Count(c, &r.known, math.MaxInt); r.known > 0 {
		c.Fixed(r.digest[:])
	}
}

type listing struct {
	continues bool // the files follow those that the client knows
	files     []storage.Info
}

func (l *listing) fields(c *wire.Codec) {
	c.Bool(&l.continues)
	var prev int64
	wire.List(c, &l.files, maxListing, func(c *wire.Codec, f *storage.Info) {
		c.Text(&f.Name)
		c.Size(&f.Size)
		step := f.ModTime.Unix() - prev
		c.Int(&step)
		if prev += step; f.ModTime.IsZero() {
			f.ModTime = time.Unix(prev, 0)
		}
	})
}

func digestOf(files []storage.Info) [16]byte {
	sum := blake3.Sum256(wire.Encode((&listing{files: files}).fields))
	return [16]byte(sum[:16])
}
