package fusefs

import (
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
)

func (f *filesystem) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, wanted string, dest []byte) (uint32, fuse.Status) {
	n := node(in.NodeId)
	e, err := f.entry(n)
	if err != nil {
		return 0, f.status(n, err)
	}
	for name, value := range e.Xattrs() {
		if name == wanted {
			return answer(dest, value)
		}
	}
	if wanted == "security.selinux" {
		return 0, fuse.ENOTSUP // ls -l then stops asking for it, which halves its requests.
	}
	return 0, fuse.ENOATTR
}

func (f *filesystem) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, dest []byte) (uint32, fuse.Status) {
	n := node(in.NodeId)
	e, err := f.entry(n)
	if err != nil {
		return 0, f.status(n, err)
	}
	var names strings.Builder
	for name := range e.Xattrs() {
		// The kernel gives the values of these to root alone; hiding the names is up to us.
		if in.Uid == 0 || !strings.HasPrefix(name, "trusted.") {
			names.WriteString(name)
			names.WriteByte(0)
		}
	}
	return answer(dest, names.String())
}

// answer copies a value, or says how much room it needs.
func answer(dest []byte, value string) (uint32, fuse.Status) {
	if len(value) > len(dest) {
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(copy(dest, value)), fuse.OK
}
