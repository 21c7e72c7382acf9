package storage

import (
	"strconv"

	"golang.org/x/sys/unix"
)

const (
	// Direct I/O wants its offset, length and memory aligned to the drive's sectors.
	directAlignment = 4096
	// A longer read is of a whole file, which is known to hold the bad sector.
	maxDirect = 2 << 20
)

// rereadDirect tries a read that gave an I/O error once more, past the page cache, and
// reports whether it has filled p. The cache loads a file in pieces of up to 2 MiB,
// and one bad sector fails the reads of all the sound ones in its piece.
func (f osFile) rereadDirect(p []byte, off int64) bool {
	if len(p) > maxDirect {
		return false
	}
	// The file is opened anew, since other goroutines may be reading through f.
	fd, err := openat(unix.AT_FDCWD, "/proc/self/fd/"+strconv.Itoa(int(f)), unix.O_RDONLY|unix.O_DIRECT)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	skip := int(off % directAlignment)
	size := (skip + len(p) + directAlignment - 1) / directAlignment * directAlignment
	aligned, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return false
	}
	defer unix.Munmap(aligned) //nolint:errcheck // it fails only for memory that was not mapped
	n, err := unix.Pread(fd, aligned, off-int64(skip))
	return err == nil && n >= skip && copy(p, aligned[skip:n]) == len(p)
}
