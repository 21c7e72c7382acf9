package scan

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/versions/internal/eintr"
)

// handle is an open file or folder of the source. Every system call on the
// source goes through one, so that a share which stalls cannot hold up a scan.
type handle struct {
	fd    int
	guard *stallGuard // nil on a local disk
	dir   *node       // with name, what is open, for messages
	name  string      // "" for the folder dir itself
}

// do makes a system call about a name in the folder, or with no name about the
// handle itself. After an error, what call writes must not be used: it may still be running.
func (h handle) do(name string, call func() error) error {
	if h.guard == nil {
		return eintr.Retry(call)
	}
	return h.guard.await(h.dir, cmp.Or(name, h.name), func() error { return eintr.Retry(call) })
}

// stat describes a name in the folder, or with no name the handle itself.
func (h handle) stat(name string, st *unix.Statx_t) error {
	if h.guard == nil { // This runs for every file, and so avoids the allocations below.
		return statAt(h.fd, name, st)
	}
	fd, result := h.fd, new(unix.Statx_t)
	err := h.do(name, func() error { return statAt(fd, name, result) })
	if err == nil {
		*st = *result
	}
	return err
}

// statAt falls back on fstatat where a container forbids statx, or the kernel is
// too old for it. Only the time of creation is then unknown.
func statAt(dir int, name string, st *unix.Statx_t) error {
	const flags = unix.AT_SYMLINK_NOFOLLOW | unix.AT_NO_AUTOMOUNT | unix.AT_EMPTY_PATH
	err := eintr.Retry(func() error { return unix.Statx(dir, name, flags, unix.STATX_BASIC_STATS|unix.STATX_BTIME, st) })
	if err == nil || !errors.Is(err, unix.ENOSYS) && !errors.Is(err, unix.EPERM) {
		return err
	}
	var old unix.Stat_t
	if err := eintr.Retry(func() error { return unix.Fstatat(dir, name, &old, flags) }); err != nil {
		return err
	}
	stamp := func(t unix.Timespec) unix.StatxTimestamp {
		sec, nsec := t.Unix()
		return unix.StatxTimestamp{Sec: sec, Nsec: uint32(nsec)}
	}
	*st = unix.Statx_t{
		Mask: unix.STATX_BASIC_STATS, Mode: uint16(old.Mode), Nlink: uint32(old.Nlink), Uid: old.Uid, Gid: old.Gid,
		Ino: old.Ino, Size: uint64(old.Size), Blocks: uint64(old.Blocks), Mtime: stamp(old.Mtim), Ctime: stamp(old.Ctim),
		Dev_major: unix.Major(old.Dev), Dev_minor: unix.Minor(old.Dev), Rdev_major: unix.Major(old.Rdev), Rdev_minor: unix.Minor(old.Rdev),
	}
	return nil
}

// statCached describes a mount point from what the kernel has cached, without
// asking the filesystem that is mounted there. With no mask it gives the device alone.
func (h handle) statCached(name string, mask int) (unix.Statx_t, bool) {
	const flags = unix.AT_SYMLINK_NOFOLLOW | unix.AT_NO_AUTOMOUNT | unix.AT_STATX_DONT_SYNC
	var st unix.Statx_t
	if h.do(name, func() error { return unix.Statx(h.fd, name, flags, mask, &st) }) != nil {
		return unix.Statx_t{}, false
	}
	return st, true
}

func (h handle) open(name string, flags int) (handle, error) {
	var fd int
	if err := h.do(name, func() (err error) { fd, err = openAt(h.fd, name, flags); return err }); err != nil {
		return handle{}, err
	}
	return handle{fd: fd, guard: h.guard, dir: h.dir, name: name}, nil
}

// openAt opens a name without following it, waiting on it or, where allowed, touching its atime.
func openAt(dir int, name string, flags int) (int, error) {
	flags |= unix.O_RDONLY | unix.O_NOFOLLOW | unix.O_NONBLOCK | unix.O_NOCTTY | unix.O_CLOEXEC
	fd, err := unix.Openat(dir, name, flags|unix.O_NOATIME, 0)
	if errors.Is(err, unix.EPERM) {
		return unix.Openat(dir, name, flags, 0)
	}
	return fd, err
}

// close closes a file, for which FUSE and NFS ask their server.
func (h handle) close() {
	if h.guard == nil {
		unix.Close(h.fd)
		return
	}
	_ = h.guard.await(h.dir, h.name, func() error { return unix.Close(h.fd) }) // Nothing was written.
}

// readAt fills p, unless the file ends first.
func (h handle) readAt(p []byte, off int64) (int, error) {
	var n int
	if err := h.do("", func() (err error) { n, err = eintr.ReadAt(h.fd, p, off); return err }); err != nil {
		return 0, err
	}
	return n, nil
}

func (h handle) seek(off int64, whence int) (int64, error) {
	var at int64
	if err := h.do("", func() (err error) { at, err = unix.Seek(h.fd, off, whence); return err }); err != nil {
		return 0, err
	}
	return at, nil
}

// nextData returns the first range from off on that is not a hole.
func (h handle) nextData(off, size int64) (start, end int64) {
	start, err := h.seek(off, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) || err == nil && start >= size {
		return size, size
	}
	if err != nil || start < off {
		return off, size
	}
	if end, err = h.seek(start, unix.SEEK_HOLE); err != nil || end <= start {
		return start, size
	}
	return start, min(end, size)
}

// openRegular opens a name in the folder, unless it is a device or the like, on which opening has effects.
func (h handle) openRegular(name string) (_ handle, size uint64, err error) {
	var st unix.Statx_t
	if err := h.stat(name, &st); err != nil {
		return handle{}, 0, err
	}
	if st.Mode&unix.S_IFMT != unix.S_IFREG {
		return handle{}, 0, errNotRegular
	}
	file, err := h.open(name, 0)
	return file, st.Size, err
}

var errNotRegular = errors.New("it is not a regular file")

// readStart returns the start of a regular file in the folder.
func (h handle) readStart(name string, limit int) ([]byte, error) {
	file, size, err := h.openRegular(name)
	if err != nil {
		return nil, err
	}
	defer file.close()
	data := make([]byte, min(size, uint64(limit)))
	n, err := file.readAt(data, 0)
	return data[:n], err
}

// readLink returns the target of a symlink in the folder. The buffer holds at least PathMax bytes.
func (h handle) readLink(name string, buffer []byte) (string, error) {
	var size int
	if err := h.do(name, func() (err error) { size, err = unix.Readlinkat(h.fd, name, buffer[:unix.PathMax]); return err }); err != nil {
		return "", err
	}
	if size == 0 || size == unix.PathMax {
		return "", errors.New("the symlink's target is empty or too long")
	}
	return string(buffer[:size]), nil
}

// dirent is a name in a folder, with the type that the folder gives for it, which may be DT_UNKNOWN.
type dirent struct {
	name string
	kind uint8
}

func hasName(listing []dirent, name string) bool {
	_, found := slices.BinarySearchFunc(listing, name, func(d dirent, name string) int { return cmp.Compare(d.name, name) })
	return found
}

const listBuffer = 32 << 10

// list appends what a folder that was just opened holds to listing, by name.
func (h handle) list(listing []dirent, buffer []byte) ([]dirent, error) {
	const sizeAt, kindAt, nameAt = 16, 18, 19 // in struct linux_dirent64
	for {
		var n int
		if err := h.do("", func() (err error) { n, err = unix.Getdents(h.fd, buffer); return err }); err != nil {
			return nil, err
		}
		if n == 0 {
			slices.SortFunc(listing, func(a, b dirent) int { return cmp.Compare(a.name, b.name) })
			return slices.CompactFunc(listing, func(a, b dirent) bool { return a.name == b.name }), nil
		}
		// An inode number of 0 is no reason to skip a name: some FUSE filesystems give no others.
		for rest := buffer[:n]; len(rest) > 0; {
			size := binary.NativeEndian.Uint16(rest[sizeAt:])
			if name, _, _ := bytes.Cut(rest[nameAt:size], []byte{0}); string(name) != "." && string(name) != ".." {
				listing = append(listing, dirent{string(name), rest[kindAt]})
			}
			rest = rest[size:]
		}
	}
}
