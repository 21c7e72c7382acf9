package sftp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"syscall"

	"github.com/pkg/sftp"
	"golang.org/x/sync/errgroup"
)

// A transfer has this many requests of this size in flight. Every server takes that
// size, and together they fill the 2 MiB window of OpenSSH's channel.
const (
	pieceSize = 32 << 10
	inFlight  = 64
)

// errNoRoom stands for a failed write. The protocol has one code for every cause
// but a missing right, and taking it for a full disk lets prune make room.
var errNoRoom = fmt.Errorf("the server cannot write it, most likely because its disk or quota is full; free some space or prune the store: %w", syscall.ENOSPC)

// failureAs replaces the server's unexplained "Failure" with its likely meaning.
func failureAs(meaning, err error) error {
	if status, ok := errors.AsType[*sftp.StatusError](err); ok && status.FxCode() == sftp.ErrSSHFxFailure {
		return meaning
	}
	return err
}

// file is a file that is open on the server. It can be a storage.LockFile.
type file struct {
	c      *conn
	handle *sftp.File
}

func (c *conn) open(path string, flags int) (*file, error) {
	f := &file{c: c}
	return f, c.call(func() (err error) {
		f.handle, err = c.OpenFile(path, flags)
		return err
	})
}

// create is open for a file that may have to be made.
func (c *conn) create(path string, flags int) (*file, error) {
	f, err := c.open(path, flags|syscall.O_CREAT)
	return f, c.explainCreate(path, err)
}

// explainCreate gives the cause of a failure to add path to its folder.
func (c *conn) explainCreate(path string, err error) error {
	if err = failureAs(errNoRoom, err); errors.Is(err, errNoRoom) && c.readOnly(parentOf(path)) {
		return syscall.EROFS
	}
	return err
}

func (c *conn) readOnly(dir string) bool {
	const readOnlyFlag = 1
	var st *sftp.StatVFS
	_, offered := c.HasExtension("statvfs@openssh.com")
	return offered && c.call(func() (err error) { st, err = c.StatVFS(dir); return err }) == nil && st != nil && st.Flag&readOnlyFlag != 0
}

func (f *file) stat() (info fs.FileInfo, err error) {
	err = f.c.call(func() (err error) {
		info, err = f.handle.Stat()
		return err
	})
	return info, err
}

// ReadAt reads at most pieceSize bytes. With more, the sftp package would take a
// short reply for the end of the file.
func (f *file) ReadAt(p []byte, off int64) (n int, err error) {
	err = f.c.call(func() (err error) {
		n, err = f.handle.ReadAt(p, off)
		return err
	})
	return n, failureAs(syscall.EIO, err)
}

func (f *file) WriteAt(p []byte, off int64) (n int, err error) {
	err = f.c.call(func() (err error) {
		n, err = f.handle.WriteAt(p, off)
		return err
	})
	return n, failureAs(errNoRoom, err)
}

func (f *file) Truncate(size int64) error {
	return f.c.call(func() error { return f.handle.Truncate(size) })
}

// fill reads all of p.
func (f *file) fill(ctx context.Context, p []byte, off int64) error {
	err := inPieces(ctx, p, off, f.ReadAt)
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// inPieces moves data with many requests in flight, and returns once all are answered.
func inPieces(ctx context.Context, data []byte, off int64, move func([]byte, int64) (int, error)) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(inFlight)
	for at := 0; at < len(data) && running.Err() == nil; at += pieceSize {
		group.Go(func() error {
			if running.Err() != nil {
				return nil
			}
			_, err := move(data[at:min(at+pieceSize, len(data))], off+int64(at))
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

// makePrivate is a best effort, since a server or its filesystem may have no modes.
func (f *file) makePrivate() { _ = f.c.call(func() error { return f.handle.Chmod(0o600) }) }

// sync does nothing on a server that does not offer it.
func (f *file) sync() error {
	err := f.c.call(f.handle.Sync)
	if status, ok := errors.AsType[*sftp.StatusError](err); ok && status.FxCode() == sftp.ErrSSHFxOpUnsupported {
		return nil
	}
	return failureAs(errNoRoom, err)
}

func (f *file) close() error { return failureAs(errNoRoom, f.c.call(f.handle.Close)) }

// abandon closes the file without waiting for the reply.
func (f *file) abandon() { go func() { _ = f.close() }() }
