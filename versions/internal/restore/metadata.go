package restore

import (
	"fmt"
	"math"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
)

// setMetadata sets what it can, and counts the rest. The order matters: a new
// owner clears setuid bits and capabilities, and a mode or an ACL may take away
// the right to set attributes.
func (r *run) setMetadata(h handle, s *index.State) {
	mode := s.Mode & 0o7777
	user, group := r.setOwner(h, s)
	if !user && !s.IsDir() || !group {
		// They would run the file with the rights of whoever restored it.
		if mode&(unix.S_ISUID|unix.S_ISGID) != 0 {
			r.unset(setIDBits, errNoOwner)
		}
		mode &^= unix.S_ISUID | unix.S_ISGID
	}
	if s.Xattrs != "" {
		mode = r.setXattrs(h, s, mode)
	}
	modeSet := s.Type() != unix.S_IFLNK && r.unset(permissions, h.chmod(mode))
	timeSet := r.unset(times, h.setMtime(s.Mtime))

	// FAT, NTFS and many network filesystems accept these calls, and keep something else.
	var st unix.Stat_t
	if h.stat(&st) != nil {
		return
	}
	if uid, gid := r.owners.user(s.UID), r.owners.group(s.GID); user && (st.Uid != uid || st.Gid != gid) {
		r.unset(alteredOwner, fmt.Errorf("%d:%d became %d:%d", uid, gid, st.Uid, st.Gid))
	}
	if modeSet && st.Mode&0o7777 != mode {
		r.unset(alteredMode, fmt.Errorf("%o became %o", mode, st.Mode&0o7777))
	}
	if want, got := time.Unix(s.Mtime.Sec, int64(s.Mtime.Nsec)), time.Unix(st.Mtim.Unix()); timeSet && !got.Equal(want) {
		r.unset(alteredTime, fmt.Errorf("%s became %s", want.Format(time.RFC3339Nano), got.Format(time.RFC3339Nano)))
	}
}

// setOwner reports whether the user and the group are now the recorded ones.
func (r *run) setOwner(h handle, s *index.State) (user, group bool) {
	uid, gid := r.owners.user(s.UID), r.owners.group(s.GID)
	if uid == math.MaxUint32 || gid == math.MaxUint32 { // chown takes it for "leave as it is"
		r.unset(ownership, unix.EINVAL)
		return false, false
	}
	if user = r.unset(ownership, h.chown(int(uid), int(gid))); user {
		r.owners.users.given(s.UID)
	}
	if group = user || h.chown(-1, int(gid)) == nil; group {
		r.owners.groups.given(s.GID)
	}
	return user, group
}

// setXattrs returns the mode that is safe to set after them.
func (r *run) setXattrs(h handle, s *index.State, mode uint32) uint32 {
	var plainErr, aclErr error
	for name, value := range s.Xattrs.All() {
		if !isACL(name) {
			if err := h.setXattr(name, []byte(value)); err != nil {
				plainErr = err
			}
		}
	}
	for name, value := range s.Xattrs.All() {
		if isACL(name) {
			acl := acl(value)
			r.owners.translate(acl)
			if err := h.setXattr(name, acl); err != nil {
				if aclErr = err; name == accessACL {
					mode = acl.narrow(mode)
				}
			}
		}
	}
	r.unset(attributes, plainErr)
	r.unset(accessLists, aclErr)
	return mode
}

// dropInherited removes the ACLs that something new got from its folder.
func (r *run) dropInherited(h handle, names ...string) {
	for _, name := range names {
		if err := h.removeXattr(name); !isAny(err, unix.ENODATA, unix.EOPNOTSUPP) {
			r.unset(accessLists, err)
		}
	}
}

// dropOthers removes from an open folder the ACLs and user attributes that were
// not recorded. Security labels and the like belong to this machine.
func (r *run) dropOthers(h handle, s *index.State) {
	size, err := unix.Flistxattr(h.fd, nil)
	if err != nil || size == 0 {
		return
	}
	list := make([]byte, size)
	if size, err = unix.Flistxattr(h.fd, list); err != nil {
		r.unset(attributes, err)
		return
	}
	recorded := map[string]bool{}
	for name := range s.Xattrs.All() {
		recorded[name] = true
	}
	for name := range strings.SplitSeq(string(list[:size]), "\x00") {
		if !recorded[name] && (isACL(name) || strings.HasPrefix(name, "user.")) {
			r.unset(attributes, h.removeXattr(name))
		}
	}
}
