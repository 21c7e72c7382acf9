package restore

import (
	"errors"
	"slices"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/eintr"
)

func isAny(err error, among ...unix.Errno) bool {
	var errno unix.Errno
	return err != nil && errors.As(err, &errno) && slices.Contains(among, errno)
}

func openat(dir int, name string, flags int) (fd int, err error) {
	err = eintr.Retry(func() (err error) {
		fd, err = unix.Openat(dir, name, flags|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0o600)
		return err
	})
	return fd, err
}

func lstatat(dir int, name string, st *unix.Stat_t) error {
	return eintr.Retry(func() error { return unix.Fstatat(dir, name, st, unix.AT_SYMLINK_NOFOLLOW) })
}

func procPath(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }

// linkOpen names an open file. Before Linux 6.10 only root may take the short way.
func linkOpen(fd, dir int, name string) error {
	err := eintr.Retry(func() error { return unix.Linkat(fd, "", dir, name, unix.AT_EMPTY_PATH) })
	if errors.Is(err, unix.ENOENT) {
		err = eintr.Retry(func() error { return unix.Linkat(unix.AT_FDCWD, procPath(fd), dir, name, unix.AT_SYMLINK_FOLLOW) })
	}
	return err
}

// syncFilesystem is a variable so that a test can see what is synced.
var syncFilesystem = unix.Syncfs

func sameFilesystem(a, b int) bool {
	var x, y unix.Stat_t
	return unix.Fstat(a, &x) == nil && unix.Fstat(b, &y) == nil && x.Dev == y.Dev
}

// syncAt brings a file to disk, even one that may not be opened.
func syncAt(dir int, name string) error {
	fd, err := openat(dir, name, unix.O_RDONLY|unix.O_NONBLOCK)
	if err != nil {
		return unix.Syncfs(dir)
	}
	defer unix.Close(fd)
	return eintr.Retry(func() error { return unix.Fsync(fd) })
}

// chmodat never follows a symlink. Before Linux 6.6 that takes a detour.
func chmodat(dir int, name string, mode uint32) error {
	if unix.Fchmodat(dir, name, mode, unix.AT_SYMLINK_NOFOLLOW) == nil {
		return nil
	}
	fd, err := openat(dir, name, unix.O_PATH)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return err
	}
	if st.Mode&unix.S_IFMT == unix.S_IFLNK {
		return unix.ELOOP
	}
	return unix.Chmod(procPath(fd), mode)
}

// handle is an open file or, if it has a name, something unopened in an open folder.
type handle struct {
	fd   int
	name string
}

func (h handle) stat(st *unix.Stat_t) error {
	return eintr.Retry(func() error { return unix.Fstatat(h.fd, h.name, st, unix.AT_SYMLINK_NOFOLLOW|unix.AT_EMPTY_PATH) })
}

func (h handle) chown(uid, gid int) error {
	return eintr.Retry(func() error {
		return unix.Fchownat(h.fd, h.name, uid, gid, unix.AT_SYMLINK_NOFOLLOW|unix.AT_EMPTY_PATH)
	})
}

func (h handle) chmod(mode uint32) error {
	if h.name != "" {
		return chmodat(h.fd, h.name, mode)
	}
	return eintr.Retry(func() error { return unix.Fchmod(h.fd, mode) })
}

func (h handle) setXattr(name string, value []byte) error {
	if h.name != "" {
		return unix.Lsetxattr(procPath(h.fd)+"/"+h.name, name, value, 0)
	}
	return eintr.Retry(func() error { return unix.Fsetxattr(h.fd, name, value, 0) })
}

func (h handle) removeXattr(name string) error {
	if h.name != "" {
		return unix.Lremovexattr(procPath(h.fd)+"/"+h.name, name)
	}
	return eintr.Retry(func() error { return unix.Fremovexattr(h.fd, name) })
}

func (h handle) setMtime(t index.Time) error {
	times := [2]unix.Timespec{{Nsec: unix.UTIME_OMIT}, {Sec: t.Sec, Nsec: int64(t.Nsec)}}
	return eintr.Retry(func() error {
		if h.name != "" {
			return unix.UtimesNanoAt(h.fd, h.name, times[:], unix.AT_SYMLINK_NOFOLLOW)
		}
		// This is futimens, which package unix lacks.
		if _, _, errno := unix.Syscall6(unix.SYS_UTIMENSAT, uintptr(h.fd), 0, uintptr(unsafe.Pointer(&times)), 0, 0, 0); errno != 0 {
			return errno
		}
		return nil
	})
}
