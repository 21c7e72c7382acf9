package scan

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
)

// Source is an open folder to back up. All access goes through descriptors and
// single names, so no path is too long and no symlink leads astray.
type Source struct {
	Path string // absolute, without symlinks
	fd   int
	stat unix.Statx_t
}

// OpenSource opens a folder.
func OpenSource(path string) (*Source, error) {
	s := &Source{}
	resolved, err := filepath.EvalSymlinks(path)
	if err == nil {
		s.Path, err = filepath.Abs(resolved)
	}
	if err == nil {
		s.Path, err = filepath.EvalSymlinks(s.Path)
	}
	if err == nil {
		s.fd, err = unix.Open(s.Path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	}
	switch {
	case path == "" || errors.Is(err, fs.ErrNotExist):
		if err == nil {
			s.Close()
		}
		return nil, fmt.Errorf("the source %s does not exist; check the path, and that its drive is mounted", path)
	case errors.Is(err, unix.ENOTDIR):
		return nil, fmt.Errorf("the source %s is not a folder; name the folder that holds it", path)
	case err != nil:
		return nil, fmt.Errorf("the source %s cannot be read: %w; check its permissions", path, err)
	}
	if err := statAt(s.fd, "", &s.stat); err != nil {
		s.Close()
		return nil, fmt.Errorf("the source %s cannot be read: %w", path, err)
	}
	return s, nil
}

// Close releases the folder.
func (s *Source) Close() { unix.Close(s.fd) }

// Is reports whether path leads to the source.
func (s *Source) Is(path string) bool {
	id, ok := identify(path)
	return ok && id == inodeOf(&s.stat)
}

// checkPresent notices a drive that went away, which would look like deleted files.
func (s *Source) checkPresent() error {
	if !s.Is(s.Path) {
		return s.gone()
	}
	return nil
}

func (s *Source) gone() error {
	return fmt.Errorf("the source %s was moved or unmounted during the backup, so no point was made; run it again", s.Path)
}

type inode struct{ disk, number uint64 }

func inodeOf(st *unix.Statx_t) inode { return inode{diskOf(st), st.Ino} }

func identify(path string) (inode, bool) {
	var st unix.Stat_t
	err := unix.Stat(path, &st)
	return inode{st.Dev, st.Ino}, err == nil
}

func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// statAt describes a name in a folder, or with no name the descriptor itself.
func statAt(dir int, name string, st *unix.Statx_t) error {
	const flags = unix.AT_SYMLINK_NOFOLLOW | unix.AT_NO_AUTOMOUNT | unix.AT_EMPTY_PATH
	return retry(func() error { return unix.Statx(dir, name, flags, unix.STATX_BASIC_STATS|unix.STATX_BTIME, st) })
}

// openAt opens a name without following it, waiting on it or, where allowed, touching its atime.
func openAt(dir int, name string, flags int) (fd int, err error) {
	flags |= unix.O_RDONLY | unix.O_NOFOLLOW | unix.O_NONBLOCK | unix.O_NOCTTY | unix.O_CLOEXEC
	for _, extra := range []int{unix.O_NOATIME, 0} {
		err = retry(func() (err error) { fd, err = unix.Openat(dir, name, flags|extra, 0); return err })
		if !errors.Is(err, unix.EPERM) {
			break
		}
	}
	return fd, err
}

// cursor keeps one folder open for one goroutine.
type cursor struct {
	source *Source
	dir    *node
	fd     int
}

// enter returns a descriptor of dir, valid until the next call.
func (c *cursor) enter(dir *node) (int, error) {
	var way []*node
	n := dir
	for ; n != c.dir && n.parent != nil; n = n.parent {
		way = append(way, n)
	}
	if n != c.dir {
		c.close()
		fd, err := openAt(c.source.fd, ".", unix.O_DIRECTORY)
		if err != nil {
			return -1, err
		}
		c.dir, c.fd = n, fd
	}
	for _, n := range slices.Backward(way) {
		fd, err := openAt(c.fd, n.name, unix.O_DIRECTORY)
		if err != nil {
			return -1, err
		}
		c.close()
		c.dir, c.fd = n, fd
	}
	return c.fd, nil
}

func (c *cursor) open(n *node) (int, error) {
	dir, err := c.enter(n.parent)
	if err != nil {
		return -1, err
	}
	return openAt(dir, n.name, 0)
}

func (c *cursor) close() {
	if c.dir != nil {
		unix.Close(c.fd)
		c.dir = nil
	}
}

// readAt fills p, unless the file ends first.
func readAt(fd int, p []byte, off int64) (int, error) {
	total := 0
	for total < len(p) {
		n, err := unix.Pread(fd, p[total:], off+int64(total))
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil || n == 0 {
			return total, err
		}
		total += n
	}
	return total, nil
}

// ReadAt reads a file of the source by its path there, and reports whether it could fill p.
func (s *Source) ReadAt(path string, p []byte, off int64) bool {
	var st unix.Statx_t
	if statAt(s.fd, path, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return false
	}
	fd, err := openAt(s.fd, path, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	n, _ := readAt(fd, p, off)
	return n == len(p)
}

// xattrsOf reads the attributes of an open file.
func xattrsOf(fd int) (index.Xattrs, error) {
	return readXattrs(func(p []byte) (int, error) { return unix.Flistxattr(fd, p) },
		func(name string, p []byte) (int, error) { return unix.Fgetxattr(fd, name, p) })
}

// xattrsAt reads the attributes of what must not be opened.
func xattrsAt(dir int, name string) (index.Xattrs, error) {
	path := "/proc/self/fd/" + strconv.Itoa(dir) + "/" + name
	x, err := readXattrs(func(p []byte) (int, error) { return unix.Llistxattr(path, p) },
		func(name string, p []byte) (int, error) { return unix.Lgetxattr(path, name, p) })
	if errors.Is(err, unix.ENOENT) { // no /proc
		return "", nil
	}
	return x, err
}

func readXattrs(list func([]byte) (int, error), get func(string, []byte) (int, error)) (index.Xattrs, error) {
	names, err := sized(list)
	if len(names) == 0 || err != nil {
		if errors.Is(err, unix.ENOTSUP) || errors.Is(err, unix.ENOSYS) {
			err = nil
		}
		return "", err
	}
	var x index.Xattrs
	for _, name := range slices.Sorted(strings.SplitSeq(strings.TrimSuffix(string(names), "\x00"), "\x00")) {
		value, err := sized(func(p []byte) (int, error) { return get(name, p) })
		if errors.Is(err, unix.ENODATA) || errors.Is(err, unix.ENOTSUP) || name == "" {
			continue
		}
		if err != nil {
			return x, err
		}
		more := x.With(name, string(value))
		if len(more) > index.MaxXattrs {
			return x, errors.New("they pass the limit of 1 MiB")
		}
		x = more
	}
	return x, nil
}

// sized calls a function that tells the room it needs when given none.
func sized(call func([]byte) (int, error)) ([]byte, error) {
	size, err := call(nil)
	if size <= 0 || err != nil {
		return nil, err
	}
	p := make([]byte, size)
	if size, err = call(p); errors.Is(err, unix.ERANGE) { // it grew
		p = make([]byte, 64<<10)
		size, err = call(p)
	}
	return p[:max(size, 0)], err
}

// ownMounts returns the devices of the yesterfs mounts, and the last names of their mount points.
func ownMounts() (disks map[uint64]bool, names map[string]bool) {
	disks, names = map[uint64]bool{}, map[string]bool{}
	table, _ := os.ReadFile("/proc/self/mountinfo")
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
	for line := range strings.Lines(string(table)) {
		mount, kind, _ := strings.Cut(line, " - ")
		var major, minor uint32
		if fields := strings.Split(mount, " "); strings.HasPrefix(kind, "fuse.yesterfs ") && len(fields) > 4 {
			if _, err := fmt.Sscanf(fields[2], "%d:%d", &major, &minor); err == nil {
				disks[unix.Mkdev(major, minor)], names[filepath.Base(unescape.Replace(fields[4]))] = true, true
			}
		}
	}
	return disks, names
}
