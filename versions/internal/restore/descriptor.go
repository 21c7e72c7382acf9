package restore

import (
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// descriptor is an open folder that the walk shares with the workers. The last
// of them to release it closes it.
type descriptor struct {
	fd   int
	refs atomic.Int32
}

func newDescriptor(fd int) *descriptor { return (&descriptor{fd: fd}).retain() }

func (d *descriptor) retain() *descriptor {
	d.refs.Add(1)
	return d
}

func (d *descriptor) release() {
	if d.refs.Add(-1) == 0 {
		unix.Close(d.fd)
	}
}

// descriptorShare returns how many folders the walk, and each batch of files, may
// keep open. With all workers busy that comes to under a third of the process's limit.
func descriptorShare() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return 1
	}
	return int(max(1, min(limit.Cur/64, batchFiles)))
}

var errMoved = errors.New("it was moved during the restore")

// descend runs work in an open folder. Deep in a tree it closes the folder's parent
// meanwhile, and opens it again through "..", so that depth costs no descriptors.
func (r *run) descend(child *folder, depth int, work func()) {
	var before, after unix.Stat_t
	if depth < r.share || lstatat(child.fd, "..", &before) != nil {
		work()
		return
	}
	child.parent.release()
	work()
	fd, err := openFolder(child.fd, "..")
	if err == nil && (unix.Fstat(fd, &after) != nil || after.Dev != before.Dev || after.Ino != before.Ino) {
		unix.Close(fd)
		fd, err = -1, errMoved
	}
	if child.parent.descriptor = newDescriptor(fd); err != nil {
		r.stop(fmt.Errorf("cannot go on above %s: %w", child.parent.pathOf(child.name), err))
	}
}
