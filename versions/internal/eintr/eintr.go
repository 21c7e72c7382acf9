// Package eintr repeats system calls that a signal has cut short, as happens on
// network and FUSE filesystems.
package eintr

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"
)

// Retry runs call until it gives something other than EINTR.
func Retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// ReadAt fills p from a descriptor. A count below len(p) with no error means that the file has ended.
func ReadAt(fd int, p []byte, off int64) (int, error) { return transfer(unix.Pread, fd, p, off) }

// WriteAt writes all of p to a descriptor.
func WriteAt(fd int, p []byte, off int64) (int, error) { return writeAll(unix.Pwrite, fd, p, off) }

// Write writes all of p at a descriptor's own offset.
func Write(fd int, p []byte) (int, error) {
	return writeAll(func(fd int, p []byte, _ int64) (int, error) { return unix.Write(fd, p) }, fd, p, 0)
}

type transferCall func(fd int, p []byte, off int64) (int, error)

func writeAll(call transferCall, fd int, p []byte, off int64) (int, error) {
	n, err := transfer(call, fd, p, off)
	if err == nil && n < len(p) {
		err = io.ErrShortWrite
	}
	return n, err
}

// transfer repeats call until it has moved all of p, fails or moves nothing.
func transfer(call transferCall, fd int, p []byte, off int64) (done int, err error) {
	for done < len(p) {
		var n int
		err = Retry(func() error {
			n, err = call(fd, p[done:], off+int64(done))
			return err
		})
		if err != nil || n == 0 {
			return done, err
		}
		done += n
	}
	return done, nil
}
