package index

import (
	"encoding/binary"
	"math"
	"time"
)

// Point is one backup.
type Point struct {
	Number       uint64 // orders the points; never reused
	Name         string // starts with its local date, as in 2009-07-21_000012
	Time         Time
	Zone         int32 // seconds east of UTC, where it was made
	Host, Source string
	Files, Bytes int64 // entries other than folders, and the size of the regular ones
	// Users and Groups name the owners that occur in the point.
	Users, Groups []Owner
}

// Owner is the name that a user's or a group's number had.
type Owner struct {
	ID   uint32
	Name string
}

// Local returns the point's time on the clock of the machine that made it.
func (p *Point) Local() time.Time {
	return time.Unix(p.Time.Sec, int64(p.Time.Nsec)).In(time.FixedZone("", int(p.Zone)))
}

// Day returns the point's local date, as in 2009-07-21.
func (p *Point) Day() string { return p.Name[:min(len(p.Name), len(time.DateOnly))] }

func appendPoint(b []byte, p *Point) []byte {
	b = appendTime(appendText(appendUints(b, p.Number), p.Name), p.Time)
	b = appendText(appendText(binary.AppendVarint(b, int64(p.Zone)), p.Host), p.Source)
	b = appendUints(b, uint64(p.Files), uint64(p.Bytes))
	for _, owners := range [][]Owner{p.Users, p.Groups} {
		b = appendUints(b, uint64(len(owners)))
		for _, o := range owners {
			b = appendText(appendUints(b, uint64(o.ID)), o.Name)
		}
	}
	return b
}

func (d *decoder[T]) point() Point {
	p := Point{Number: d.upTo(MaxPoint), Name: d.text(64), Time: d.time()}
	zone := d.signed()
	p.Zone, p.Host, p.Source = int32(zone), d.text(255), d.text(math.MaxUint16)
	p.Files, p.Bytes = d.int64(), d.int64()
	p.Users, p.Groups = d.owners(), d.owners()
	d.require(p.Number > 0 && zone >= -86400 && zone <= 86400 && validPointName(p.Name))
	return p
}

func (d *decoder[T]) owners() []Owner {
	var owners []Owner
	for n := d.upTo(1 << 20); n > 0 && !d.bad; n-- {
		owners = append(owners, Owner{ID: d.uint32(), Name: d.text(255)})
	}
	return owners
}

func validPointName(name string) bool {
	const layout = "2006-01-02_150405"
	if len(name) < len(layout) {
		return false
	}
	for i, c := range []byte(name) {
		switch {
		case i == 4 || i == 7:
			if c != '-' {
				return false
			}
		case i == 10 || i == len(layout):
			if c != '_' {
				return false
			}
		case c < '0' || c > '9':
			return false
		}
	}
	return true
}

// Pack is a file of frames.
type Pack struct {
	ID      uint64
	Name    [16]byte // the start of its hash; in hexadecimal, its file name
	Salt    [16]byte // binds each frame to this pack
	Size    int64    // of the file
	Data    int64    // of its frames: the file without its header and table
	Retired bool     // no chunk lies in it, and the file may be deleted
}

func appendPack(b []byte, p *Pack) []byte {
	b = append(append(appendUints(b, p.ID), p.Name[:]...), p.Salt[:]...)
	return appendUints(b, uint64(p.Size), uint64(p.Data), flag(p.Retired, 1))
}

func (d *decoder[T]) pack() Pack {
	p := Pack{ID: d.id()}
	copy(p.Name[:], d.take(16))
	copy(p.Salt[:], d.take(16))
	p.Size, p.Data, p.Retired = int64(d.uint32()), int64(d.uint32()), d.upTo(1) == 1
	return p
}

// id reads a plain number of a file, a chunk or a pack.
func (d *decoder[T]) id() uint64 {
	id := d.upTo(MaxID)
	d.require(id != 0)
	return id
}

// Place says that the file or folder ID has had this name in this folder. Every
// place of a folder is recorded, and every place of a file that was renamed.
type Place struct {
	ID, Dir uint64
	Name    string
}

// Checkpoint is a user's name for a point. In a Change, Point 0 removes the name.
type Checkpoint struct {
	Name  string
	Point uint64
}

// Height sets a chunk's height.
type Height struct {
	Chunk  uint64
	Height uint8
}

// Counters holds the lowest numbers that have never been used.
type Counters struct {
	Point, File, Chunk, Pack uint64
}

func appendCounters(b []byte, c *Counters) []byte {
	return appendUints(b, c.Point, c.File, c.Chunk, c.Pack)
}

func (d *decoder[T]) counters() Counters {
	return Counters{Point: d.upTo(MaxPoint + 1), File: d.upTo(MaxID + 1), Chunk: d.upTo(MaxID + 1), Pack: d.upTo(MaxID + 1)}
}

// Verification is the outcome of a run of verify.
type Verification struct {
	Time     Time
	Quick    bool
	Problems uint64
}

func appendVerification(b []byte, v *Verification) []byte {
	return appendUints(appendTime(b, v.Time), flag(v.Quick, 1), v.Problems)
}

func (d *decoder[T]) verification() Verification {
	return Verification{Time: d.time(), Quick: d.upTo(1) == 1, Problems: d.uint()}
}

// Summary holds the facts that a store has once.
type Summary struct {
	Next     Counters
	Settled  uint64       // reverse deltas have been made for every point before this one
	Verified Verification // the zero value if verify has never run
}
