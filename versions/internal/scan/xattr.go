package scan

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
)

// xattrs reads the extended attributes of what is open.
func (h handle) xattrs() (index.Xattrs, error) {
	return h.readXattrs("", func(p []byte) (int, error) { return unix.Flistxattr(h.fd, p) },
		func(name string, p []byte) (int, error) { return unix.Fgetxattr(h.fd, name, p) })
}

// xattrsAt reads the extended attributes of a name in the folder that must not be opened.
func (h handle) xattrsAt(name string) (index.Xattrs, error) {
	path := "/proc/self/fd/" + strconv.Itoa(h.fd) + "/" + name
	x, err := h.readXattrs(name, func(p []byte) (int, error) { return unix.Llistxattr(path, p) },
		func(name string, p []byte) (int, error) { return unix.Lgetxattr(path, name, p) })
	if errors.Is(err, unix.ENOENT) { // no /proc
		return "", nil
	}
	return x, err
}

func (h handle) refusesXattrs() bool {
	return unsupported(h.do("", func() error { _, err := unix.Flistxattr(h.fd, nil); return err }))
}

func unsupported(err error) bool { return errors.Is(err, unix.ENOTSUP) || errors.Is(err, unix.ENOSYS) }

// readXattrs returns, with an error, the attributes that it could read before it.
func (h handle) readXattrs(file string, list func([]byte) (int, error), get func(string, []byte) (int, error)) (index.Xattrs, error) {
	names, err := h.sized(file, list)
	if len(names) == 0 || err != nil {
		// rclone says that its folders have none, and answers EIO for its files.
		if unsupported(err) || errors.Is(err, unix.EIO) && h.dir.volume().noXattrs {
			err = nil
		}
		return "", err
	}
	var x index.Xattrs
	for _, name := range slices.Sorted(strings.SplitSeq(strings.TrimSuffix(string(names), "\x00"), "\x00")) {
		value, err := h.sized(file, func(p []byte) (int, error) { return get(name, p) })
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
func (h handle) sized(file string, call func([]byte) (int, error)) ([]byte, error) {
	var p []byte
	err := h.do(file, func() error {
		size, err := call(nil)
		if size <= 0 || err != nil {
			return err
		}
		p = make([]byte, size)
		if size, err = call(p); errors.Is(err, unix.ERANGE) { // it grew
			p = make([]byte, 64<<10)
			size, err = call(p)
		}
		p = p[:max(size, 0)]
		return err
	})
	if err != nil {
		return nil, err
	}
	return p, nil
}

// takeXattrs returns a function that gives n the attributes that could be read.
func (s *Scan) takeXattrs(n *node) func(index.Xattrs, error) {
	return func(x index.Xattrs, err error) {
		if n.setXattrs(x); err != nil {
			n.unsure = true
			s.warn(n, fmt.Errorf("its extended attributes cannot all be stored: %w", err))
		}
	}
}
