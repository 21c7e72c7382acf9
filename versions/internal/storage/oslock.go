package storage

import (
	"context"
	"errors"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/versions/internal/eintr"
)

// Lock takes two locks. The one on the file works on network file systems, and
// the file carries the lease. The one on the folder needs no space, and still
// holds when someone deletes the file.
func (d osDir) Lock(ctx context.Context, holder string) (*Lease, func(), error) {
	folder, err := d.open(".", unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, nil, err
	}
	folderErr := folder.flock(unix.LOCK_EX)
	file, err := osFile(-1), folderErr
	if !errors.Is(folderErr, unix.EWOULDBLOCK) {
		file, err = d.lockFile()
	}
	switch {
	case err == nil:
		var lease *Lease
		if lease, err = takeLocalLease(ctx, file, holder); err == nil {
			return lease, func() {
				lease.Release()
				file.release()
				folder.release()
			}, nil
		}
		file.release()
	case folderErr == nil && (errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT)):
		return nil, folder.release, nil
	case errors.Is(err, unix.EWOULDBLOCK):
		err = d.lockedError()
	}
	folder.release()
	return nil, nil, err
}

// Crowded goes by the folder's own size, which on most filesystems grows with its names.
func (d osDir) Crowded() bool {
	var st unix.Stat_t
	return unix.Fstat(int(d), &st) == nil && st.Size > 128<<10
}

// lockFile returns the lock file, locked.
func (d osDir) lockFile() (osFile, error) {
	f, err := d.open(LockName, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL)
	if err == nil {
		d.giveToOwner(f)
	} else if errors.Is(err, unix.EEXIST) {
		f, err = d.open(LockName, unix.O_RDWR)
	}
	if err != nil {
		return -1, err
	}
	if _, err = f.Size(); err == nil {
		// The file is open, so this is no matter of rights: it is how SMB says that the lock is taken.
		if err = f.flock(unix.LOCK_EX); errors.Is(err, unix.EACCES) {
			err = unix.EWOULDBLOCK
		}
	}
	if err != nil {
		f.Close()
		return -1, err
	}
	return f, nil
}

// lockedError names the holder if it can; SMB lets nobody else read a locked file.
func (d osDir) lockedError() error {
	var state lockState
	if f, err := d.open(LockName, unix.O_RDONLY); err == nil {
		state, _ = readLockState(f)
		f.Close()
	}
	return heldBy(state.localHolder)
}

func (f osFile) flock(how int) error {
	return eintr.Retry(func() error { return unix.Flock(int(f), how|unix.LOCK_NB) })
}

// release unlocks before it closes: a child that is being started shares the
// descriptor for a moment, and would keep the lock alive.
func (f osFile) release() {
	_ = f.flock(unix.LOCK_UN)
	f.Close()
}
