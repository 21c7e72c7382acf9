package index

import (
	"encoding/binary"
	"iter"
	"math"
	"strings"

	"golang.org/x/sys/unix"
)

// RootID is the identity of the source folder. Its own entry has Dir 0 and no name.
const RootID = 1

// Time is a moment in seconds and nanoseconds since 1970, which no file's time overflows.
type Time struct {
	Sec  int64
	Nsec uint32
}

// Entry is one state of one name in one folder.
type Entry struct {
	Dir  uint64 // the ID of the folder that holds it
	Name string
	// The entry holds for the points numbered From up to, but without, To. To is 0
	// for an entry of the newest point, and is not part of a Change.
	From, To uint64
	State
	Hint Hint // kept for the newest point only
}

// State is all that a point records about a file. Equal states compare equal.
// In a Change, the zero State says that the name ceased to exist.
type State struct {
	ID       uint64 // stays with a file or folder through edits and renames
	Mode     uint32 // st_mode: type and permissions
	UID, GID uint32
	Links    uint32 // names of this file in the point; for a folder, 2 plus its subfolders
	Group    uint64 // if not 0, shared by the names of one hard-linked file
	Mtime    Time
	Size     int64
	Device   uint64  // st_rdev of a device node
	Target   string  // of a symlink
	Content  Content // of a regular file
	Xattrs   Xattrs
}

// Hint helps a backup to notice change. It is no part of a file's state.
type Hint struct {
	Inode uint64
	Ctime Time
}

// Type returns the S_IFMT bits of the mode.
func (s *State) Type() uint32 { return s.Mode & unix.S_IFMT }

// IsDir reports whether the entry is a folder.
func (s *State) IsDir() bool { return s.Type() == unix.S_IFDIR }

// IsFile reports whether the entry is a regular file.
func (s *State) IsFile() bool { return s.Type() == unix.S_IFREG }

// holdsAt reports whether the entry belongs to a point.
func (e *Entry) holdsAt(point uint64) bool { return e.From <= point && (e.To == 0 || point < e.To) }

const (
	hasOwner = 1 << iota
	hasLinks
	hasXattrs
	hasHint
)

func appendState(b []byte, s *State, hint Hint) []byte {
	b = appendUints(b, uint64(s.Mode))
	if s.Mode == 0 {
		return b
	}
	flags := flag(s.UID != 0 || s.GID != 0, hasOwner) | flag(s.Links != 1 || s.Group != 0, hasLinks) |
		flag(s.Xattrs != "", hasXattrs) | flag(hint != Hint{}, hasHint)
	b = appendUints(b, flags)
	if flags&hasOwner != 0 {
		b = appendUints(b, uint64(s.UID), uint64(s.GID))
	}
	if flags&hasLinks != 0 {
		b = appendUints(b, uint64(s.Links), s.Group)
	}
	b = appendTime(b, s.Mtime)
	if flags&hasHint != 0 {
		b = binary.AppendVarint(b, hint.Ctime.Sec-s.Mtime.Sec)
		b = appendUints(b, uint64(hint.Ctime.Nsec^s.Mtime.Nsec), hint.Inode)
	}
	b = appendUints(b, s.ID)
	switch s.Type() {
	case unix.S_IFREG:
		b = appendText(appendUints(b, uint64(s.Size)), string(s.Content))
	case unix.S_IFLNK:
		b = appendText(b, s.Target)
	case unix.S_IFCHR, unix.S_IFBLK:
		b = appendUints(b, s.Device)
	}
	if flags&hasXattrs != 0 {
		b = appendText(b, string(s.Xattrs))
	}
	return b
}

func (d *decoder[T]) state(e *Entry) {
	e.Mode = uint32(d.upTo(math.MaxUint16))
	if e.Mode == 0 {
		return
	}
	flags := d.upTo(hasHint<<1 - 1)
	if flags&hasOwner != 0 {
		e.UID, e.GID = d.uint32(), d.uint32()
	}
	e.Links = 1
	if flags&hasLinks != 0 {
		e.Links, e.Group = d.uint32(), d.upTo(MaxID)
	}
	e.Mtime = d.time()
	if flags&hasHint != 0 {
		e.Hint.Ctime = Time{Sec: e.Mtime.Sec + d.signed(), Nsec: e.Mtime.Nsec ^ d.uint32()}
		e.Hint.Inode = d.uint()
	}
	e.ID = d.upTo(MaxID)
	switch e.Type() {
	case unix.S_IFREG:
		e.Size, e.Content = d.int64(), Content(d.text(MaxContent))
	case unix.S_IFLNK:
		e.Target = d.text(unix.PathMax - 1)
		e.Size = int64(len(e.Target))
		d.require(e.Target != "" && !strings.Contains(e.Target, "\x00"))
	case unix.S_IFCHR, unix.S_IFBLK:
		e.Device = d.uint()
	case unix.S_IFDIR, unix.S_IFIFO, unix.S_IFSOCK:
	default:
		d.fail()
	}
	if flags&hasXattrs != 0 {
		e.Xattrs = Xattrs(d.text(MaxXattrs))
		d.require(e.Xattrs.valid())
	}
	d.require(e.ID != 0 && (e.ID == RootID) == (e.Dir == 0) && (e.Dir != 0 || e.IsDir()))
}

// validPlace accepts only a name that cannot lead out of its folder.
func validPlace(dir uint64, name string) bool {
	if dir == 0 {
		return name == ""
	}
	return dir <= MaxID && name != "" && name != "." && name != ".." && len(name) <= MaxName &&
		strings.IndexByte(name, '/') < 0 && strings.IndexByte(name, 0) < 0
}

// Xattrs is an encoded list of extended attributes, ACLs among them.
type Xattrs string

// With returns the list with one more attribute. Add them in order of name.
func (x Xattrs) With(name, value string) Xattrs {
	return Xattrs(appendText(appendText([]byte(x), name), value))
}

// All yields each name and value.
func (x Xattrs) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for d := (decoder[string]{rest: string(x)}); len(d.rest) > 0; {
			name, value := d.text(255), d.text(MaxXattrs)
			if d.bad || !yield(name, value) {
				return
			}
		}
	}
}

func (x Xattrs) valid() bool {
	d := decoder[string]{rest: string(x)}
	for len(d.rest) > 0 {
		name := d.text(255)
		d.require(name != "" && !strings.Contains(name, "\x00"))
		d.text(MaxXattrs)
	}
	return !d.bad
}
