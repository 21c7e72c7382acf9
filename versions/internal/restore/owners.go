package restore

import (
	"encoding/binary"
	"iter"
	"os/user"
	"strconv"

	"github.com/yesterfs/yesterfs/index"
)

// owners maps recorded numbers to this machine's. One that is absent stays as it is.
type owners struct{ users, groups map[uint32]uint32 }

func ownersByName(p *index.Point) owners {
	return owners{
		users: renumber(p.Users, func(name string) string {
			if u, err := user.Lookup(name); err == nil {
				return u.Uid
			}
			return ""
		}),
		groups: renumber(p.Groups, func(name string) string {
			if g, err := user.LookupGroup(name); err == nil {
				return g.Gid
			}
			return ""
		}),
	}
}

func renumber(recorded []index.Owner, numberOf func(name string) string) map[uint32]uint32 {
	numbers := map[uint32]uint32{}
	for _, o := range recorded {
		if id, err := strconv.ParseUint(numberOf(o.Name), 10, 32); err == nil {
			numbers[o.ID] = uint32(id)
		}
	}
	return numbers
}

func (o owners) user(id uint32) uint32  { return mapped(o.users, id) }
func (o owners) group(id uint32) uint32 { return mapped(o.groups, id) }

func mapped(numbers map[uint32]uint32, id uint32) uint32 {
	if here, ok := numbers[id]; ok {
		return here
	}
	return id
}

const (
	accessACL  = "system.posix_acl_access"
	defaultACL = "system.posix_acl_default"
)

func isACL(name string) bool { return name == accessACL || name == defaultACL }

// acl is the kernel's form: a version, then a tag, permissions and an id for each entry.
type acl []byte

const (
	tagUser        = 0x02
	tagOwningGroup = 0x04
	tagGroup       = 0x08
)

// entries yields each tag, and its entry.
func (a acl) entries() iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for at := 4; at+8 <= len(a); at += 8 {
			if !yield(binary.LittleEndian.Uint16(a[at:]), a[at:at+8]) {
				return
			}
		}
	}
}

// translate renumbers the users and groups that an ACL names.
func (o owners) translate(a acl) {
	for tag, entry := range a.entries() {
		switch id := binary.LittleEndian.Uint32(entry[4:]); tag {
		case tagUser:
			binary.LittleEndian.PutUint32(entry[4:], o.user(id))
		case tagGroup:
			binary.LittleEndian.PutUint32(entry[4:], o.group(id))
		}
	}
}

// narrow returns the mode for a file that cannot have its ACL. The group bits were
// the ACL's mask, and may be more than the owning group had.
func (a acl) narrow(mode uint32) uint32 {
	for tag, entry := range a.entries() {
		if tag == tagOwningGroup {
			mode &= ^uint32(0o070) | uint32(entry[2]&7)<<3
		}
	}
	return mode
}
