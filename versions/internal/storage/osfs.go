package storage

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/versions/internal/eintr"
)

var (
	errNotRegular = errors.New("not a regular file")
	errSymlink    = errors.New("is a symlink, and those are not followed inside a store")
	errNotFolder  = errors.New("its folder is a file or a symlink; mount or move the real folder there")
)

// osFS is the real file system. It uses bare descriptors, since os.File costs
// five more system calls for each read.
type osFS struct{}

type (
	osDir  int // opened with O_PATH
	osFile int
)

func (osFS) OpenDir(path string, follow bool) (Dir, error) {
	flags := unix.O_PATH | unix.O_DIRECTORY
	if !follow {
		flags |= unix.O_NOFOLLOW
	}
	fd, err := openat(unix.AT_FDCWD, path, flags)
	if !follow && errors.Is(err, unix.ENOTDIR) {
		return nil, fmt.Errorf("%w: %w", errNotFolder, err)
	} else if err != nil {
		return nil, err
	}
	return osDir(fd), nil
}

func openat(dir int, name string, flags int) (fd int, err error) {
	err = eintr.Retry(func() error {
		fd, err = unix.Openat(dir, name, flags|unix.O_CLOEXEC, 0o600)
		return err
	})
	return fd, err
}

func (d osDir) open(name string, flags int) (osFile, error) {
	fd, err := openat(int(d), name, flags|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY)
	if errors.Is(err, unix.ELOOP) {
		err = errSymlink
	}
	return osFile(fd), err
}

func (d osDir) Open(name string) (Reader, error) {
	f, err := d.open(name, unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (d osDir) Create(name string) (Writer, error) {
	f, err := d.open(name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL)
	if err != nil {
		return nil, d.explainNoSpace(err)
	}
	d.giveToOwner(f)
	return f, nil
}

// errNoMoreNames is a full disk as far as prune and its remedies go.
var errNoMoreNames = fmt.Errorf("the drive has room, but its filesystem takes no more files in this folder "+
	"(FAT32 holds about 16,000 of a store's, or 128 GiB); prune the store, or move it to a filesystem such as exFAT or ext4: %w", unix.ENOSPC)

// explainNoSpace tells a limit on the number of files from a full disk, for both give ENOSPC.
func (d osDir) explainNoSpace(err error) error {
	const plenty = 64 << 20
	var st unix.Statfs_t
	if errors.Is(err, unix.ENOSPC) && unix.Fstatfs(int(d), &st) == nil && st.Bavail*uint64(st.Bsize) > plenty {
		return errNoMoreNames
	}
	return err
}

func (d osDir) Mkdir(name string, inherit bool) error {
	err := eintr.Retry(func() error { return unix.Mkdirat(int(d), name, 0o700) })
	if err == nil && inherit {
		if f, err := d.open(name, unix.O_RDONLY|unix.O_DIRECTORY); err == nil {
			d.giveToOwner(f)
			f.Close()
		}
	}
	return err
}

// giveToOwner keeps one run under sudo from locking a user out of their store.
// File systems without owners refuse, and there it does not matter.
func (d osDir) giveToOwner(f osFile) {
	var st unix.Stat_t
	if unix.Geteuid() == 0 && unix.Fstat(int(d), &st) == nil && st.Uid != 0 {
		_ = unix.Fchown(int(f), int(st.Uid), int(st.Gid))
	}
}

func (d osDir) Rename(from, to string) error {
	return d.explainNoSpace(eintr.Retry(func() error { return unix.Renameat(int(d), from, int(d), to) }))
}

func (d osDir) Remove(name string) error {
	return eintr.Retry(func() error { return unix.Unlinkat(int(d), name, 0) })
}

func (d osDir) List() ([]Info, error) {
	fd, err := d.open(".", unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	f := os.NewFile(uintptr(fd), ".")
	defer f.Close()
	names, err := f.Readdirnames(0)
	if err != nil {
		return nil, err
	}
	infos := make([]Info, 0, len(names))
	for _, name := range names {
		var st unix.Stat_t
		err := eintr.Retry(func() error { return unix.Fstatat(int(d), name, &st, unix.AT_SYMLINK_NOFOLLOW) })
		if errors.Is(err, unix.ENOENT) {
			continue // a writer has just deleted it
		} else if err != nil {
			return nil, fmt.Errorf("%q: %w", name, err)
		}
		infos = append(infos, Info{Name: name, Size: st.Size, ModTime: time.Unix(st.Mtim.Unix())})
	}
	return infos, nil
}

func (d osDir) Sync() error {
	f, err := d.open(".", unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return err
	}
	defer f.Close()
	err = f.Sync()
	if errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil // this file system has no such thing as syncing a folder
	}
	return err
}

func (d osDir) Close() error { return unix.Close(int(d)) }

func (f osFile) ReadAt(p []byte, off int64) (int, error) {
	n, err := eintr.ReadAt(int(f), p, off)
	switch {
	case errors.Is(err, unix.EIO) && f.rereadDirect(p, off):
		return len(p), nil
	case errors.Is(err, unix.ESPIPE):
		err = errNotRegular
	case err == nil && n < len(p):
		err = io.EOF
	}
	return n, err
}

func (f osFile) Write(p []byte) (int, error) { return eintr.Write(int(f), p) }

func (f osFile) WriteAt(p []byte, off int64) (int, error) { return eintr.WriteAt(int(f), p, off) }

func (f osFile) Truncate(size int64) error {
	return eintr.Retry(func() error { return unix.Ftruncate(int(f), size) })
}

func (f osFile) Size() (int64, error) {
	var st unix.Stat_t
	if err := eintr.Retry(func() error { return unix.Fstat(int(f), &st) }); err != nil {
		return 0, err
	}
	if st.Mode&unix.S_IFMT != unix.S_IFREG {
		return 0, errNotRegular
	}
	return st.Size, nil
}

// uncache is only advice, so its failure does not matter.
func (f osFile) uncache() { _ = unix.Fadvise(int(f), 0, 0, unix.FADV_DONTNEED) }

func (f osFile) Sync() error  { return eintr.Retry(func() error { return unix.Fsync(int(f)) }) }
func (f osFile) Close() error { return unix.Close(int(f)) }
