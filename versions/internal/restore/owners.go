package restore

import (
	"encoding/binary"
	"fmt"
	"iter"
	"maps"
	"math"
	"os/user"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/yesterfs/yesterfs/index"
)

// owners maps recorded users and groups to this machine's.
type owners struct{ users, groups accounts }

// accounts maps the recorded numbers of users, or of groups. A number that is
// not listed stays as it is.
type accounts struct {
	numbers map[uint32]uint32
	missing map[uint32]*missingAccount
}

// missingAccount is a recorded name that this machine does not know. What it owned
// keeps the number, as after tar or rsync, and that may be someone else's here.
type missingAccount struct {
	kind, name string
	holder     string       // who has the number here, if anyone does
	uses       atomic.Int64 // as an owner, or in an ACL
}

func ownersByName(p *index.Point) owners {
	return owners{
		users: renumber("user", p.Users, func(name, number string) (string, string) {
			if u, err := user.Lookup(name); err == nil {
				return u.Uid, ""
			} else if u, err = user.LookupId(number); err == nil {
				return "", u.Username
			}
			return "", ""
		}),
		groups: renumber("group", p.Groups, func(name, number string) (string, string) {
			if g, err := user.LookupGroup(name); err == nil {
				return g.Gid, ""
			} else if g, err = user.LookupGroupId(number); err == nil {
				return "", g.Name
			}
			return "", ""
		}),
	}
}

// renumber asks lookup for the number that each name has here or, failing that,
// for the name that its old number has.
func renumber(kind string, recorded []index.Owner, lookup func(name, number string) (here, holder string)) accounts {
	a := accounts{map[uint32]uint32{}, map[uint32]*missingAccount{}}
	for _, o := range recorded {
		if o.ID == math.MaxUint32 { // No account has this number; the scan keeps notes under it.
			continue
		}
		here, holder := lookup(o.Name, fmt.Sprint(o.ID))
		if id, err := strconv.ParseUint(here, 10, 32); err == nil {
			a.numbers[o.ID] = uint32(id)
		} else if o.Name != "" {
			a.missing[o.ID] = &missingAccount{kind: kind, name: o.Name, holder: holder}
		}
	}
	return a
}

func (o owners) user(id uint32) uint32  { return o.users.number(id) }
func (o owners) group(id uint32) uint32 { return o.groups.number(id) }

func (a accounts) number(id uint32) uint32 {
	if here, ok := a.numbers[id]; ok {
		return here
	}
	return id
}

// given notes that something was given to the account with a recorded number.
func (a accounts) given(id uint32) {
	if m := a.missing[id]; m != nil {
		m.uses.Add(1)
	}
}

// warnings names each missing account that something was given to.
func (a accounts) warnings() (all []error) {
	for _, id := range slices.Sorted(maps.Keys(a.missing)) {
		m := a.missing[id]
		if m.uses.Load() == 0 {
			continue
		}
		holder := "nobody's yet"
		if m.holder != "" {
			holder = "that of " + m.holder
		}
		all = append(all, fmt.Errorf("the %[1]s %[2]s does not exist here, so for %[3]s the number %[4]d was kept, which is %[5]s; add the %[1]s and restore again, or change the owner",
			m.kind, m.name, entries(m.uses.Load()), id, holder))
	}
	return all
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
			o.users.given(id)
		case tagGroup:
			binary.LittleEndian.PutUint32(entry[4:], o.group(id))
			o.groups.given(id)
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
