package restore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/eintr"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

const (
	bufferSize = 512 << 10
	// The disk starts on a large file this often, and not all at the final sync.
	flushEvery = 8 << 20
)

// writer restores one entry at a time.
type writer struct {
	*run
	buffer  []byte
	metered int64 // bytes of the present file
}

// restore writes an entry other than a folder into the folder that is open as dir.
func (w *writer) restore(t *task, dir int) {
	if w.ctx.Err() != nil {
		return
	}
	w.metered = 0
	s, err := w.claim(t, dir)
	switch {
	case err != nil:
	case t.entry.IsFile():
		err = w.writeFile(t, s)
	default:
		err = w.writeSpecial(t, s)
	}
	w.done(t, err)
}

func (w *writer) done(t *task, err error) {
	w.Meter.Add(1, sizeOf(&t.entry)-w.metered)
	switch {
	case err == nil:
		w.restored(t.dir, &t.entry)
		if t.links != nil {
			*t.links = linkGroup{t.dir, t.entry.Name}
		}
	case w.ctx.Err() == nil:
		w.fail(t.dir, &t.entry, err)
	}
}

// writeFile prefers a file that has no name until it is whole, of which not even
// kill -9 leaves a trace.
func (w *writer) writeFile(t *task, s slot) error {
	if !w.named.Load() {
		if err := w.writeUnnamed(t, s); !errors.Is(err, errNeedsName) {
			return err
		}
		w.named.Store(true)
	}
	return s.viaTemporary(func(temp string) error {
		fd, err := openat(s.dir, temp, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL)
		if err != nil {
			return err
		}
		err = w.fill(fd, t, s.taken)
		return cmp.Or(err, unix.Close(fd))
	})
}

var errNeedsName = errors.New("this filesystem has no unnamed files")

func (w *writer) writeUnnamed(t *task, s slot) error {
	fd, err := openat(s.dir, ".", unix.O_WRONLY|unix.O_TMPFILE)
	if isAny(err, unix.EOPNOTSUPP, unix.EISDIR, unix.EINVAL, unix.ENOSYS) {
		return errNeedsName
	}
	if err != nil {
		return err
	}
	if err = w.fill(fd, t, s.taken); err == nil {
		err = s.link(func(name string) error { return linkOpen(fd, s.dir, name) })
		if isAny(err, unix.ENOENT, unix.EPERM, unix.EOPNOTSUPP, unix.EXDEV) {
			err = errNeedsName
		}
	}
	return cmp.Or(err, unix.Close(fd))
}

// fill makes an open file whole. One that is to replace another goes to disk
// first, so that a power cut leaves one of the two.
func (w *writer) fill(fd int, t *task, durable bool) error {
	if err := w.copyData(fd, &t.entry); err != nil {
		return err
	}
	w.stamp(handle{fd: fd}, t)
	if durable || w.SyncEach {
		return eintr.Retry(func() error { return unix.Fsync(fd) })
	}
	return nil
}

func (w *writer) stamp(h handle, t *task) {
	if t.dir.inherits && t.entry.Type() != unix.S_IFLNK {
		w.dropInherited(h, accessACL)
	}
	w.setMetadata(h, &t.entry.State)
}

func (w *writer) copyData(fd int, e *index.Entry) error {
	file, err := w.Reader.Open(w.Index, &e.State)
	if err != nil {
		return err
	}
	if w.buffer == nil {
		w.buffer = make([]byte, bufferSize)
	}
	var written, flushed int64
	for rest := file.Extents; len(rest) > 0; {
		if rest[0].Chunk == 0 {
			rest = rest[1:]
			continue
		}
		n := 1
		for n < len(rest) && rest[n].Chunk != 0 && rest[n].End-rest[0].Start <= bufferSize {
			n++
		}
		start, end := rest[0].Start, rest[n-1].End
		data := w.buffer[:end-start]
		if _, err := file.ReadAt(w.ctx, data, start); err != nil && err != io.EOF { //nolint:errorlint // a dropped link wraps io.EOF
			return w.readFailed(err)
		}
		_, err = eintr.WriteAt(fd, data, start)
		if err := cmp.Or(context.Cause(w.ctx), err); err != nil {
			return err
		}
		if written, rest = end, rest[n:]; written-flushed >= flushEvery {
			_ = unix.SyncFileRange(fd, flushed, written-flushed, unix.SYNC_FILE_RANGE_WRITE) // only a hint
			w.Meter.Add(0, written-w.metered)
			flushed, w.metered = written, written
		}
	}
	if written < e.Size {
		return eintr.Retry(func() error { return unix.Ftruncate(fd, e.Size) })
	}
	return nil
}

// readFailed stops the run if the store is out of reach, which no other file would survive.
func (w *writer) readFailed(err error) error {
	if !fault.Is(err) && !errors.Is(err, fs.ErrPermission) {
		w.stop(fmt.Errorf("reading the store: %w", err))
	}
	return err
}

// writeSpecial makes a symlink, a FIFO, a socket or a device node, and never opens it.
func (w *writer) writeSpecial(t *task, s slot) error {
	e := &t.entry
	return s.viaTemporary(func(temp string) error {
		kind, create := specials, func() error { return unix.Mknodat(s.dir, temp, e.Type()|0o600, int(e.Device)) }
		if e.Type() == unix.S_IFLNK {
			kind, create = symlinks, func() error { return unix.Symlinkat(e.Target, s.dir, temp) }
		}
		err := eintr.Retry(create)
		if isAny(err, unix.EPERM, unix.EOPNOTSUPP, unix.ENOSYS) {
			w.unset(kind, err)
			return errReported
		}
		if err == nil {
			w.stamp(handle{s.dir, temp}, t)
		}
		return err
	})
}
