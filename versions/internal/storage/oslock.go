package storage

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Lock takes two locks. The one on the file works on network file systems and
// carries the holder's name. The one on the folder needs no space, and still
// holds when someone deletes the file.
func (d osDir) Lock(name, holder string) (func(), error) {
	folder, err := d.open(".", unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	folderErr := folder.flock(unix.LOCK_EX)
	file, err := osFile(-1), folderErr
	if !errors.Is(folderErr, unix.EWOULDBLOCK) {
		file, err = d.lockFile(name)
	}
	switch {
	case err == nil:
		_, _ = file.Write([]byte(holder + "\n")) // the disk may be full
		return func() {
			_ = unix.Ftruncate(int(file), 0)
			file.release()
			folder.release()
		}, nil
	case folderErr == nil && (errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT)):
		return folder.release, nil
	case errors.Is(err, unix.EWOULDBLOCK):
		err = &LockedError{Holder: d.holder(name)}
	}
	folder.release()
	return nil, err
}

// lockFile returns the lock file, locked and empty.
func (d osDir) lockFile(name string) (osFile, error) {
	f, err := d.open(name, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL)
	if err == nil {
		d.giveToOwner(f)
	} else if errors.Is(err, unix.EEXIST) {
		f, err = d.open(name, unix.O_RDWR)
	}
	if err != nil {
		return -1, err
	}
	if _, err = f.Size(); err == nil {
		err = f.flock(unix.LOCK_EX)
	}
	if err != nil {
		f.Close()
		return -1, err
	}
	_ = unix.Ftruncate(int(f), 0)
	return f, nil
}

func (d osDir) holder(name string) string {
	f, err := d.open(name, unix.O_RDONLY)
	if err != nil {
		return ""
	}
	defer f.Close()
	text := make([]byte, maxHolder)
	n, _ := f.ReadAt(text, 0)
	return string(text[:n])
}

func (f osFile) flock(how int) error {
	return uninterrupted(func() error { return unix.Flock(int(f), how|unix.LOCK_NB) })
}

// release unlocks before it closes: a child that is being started shares the
// descriptor for a moment, and would keep the lock alive.
func (f osFile) release() {
	_ = f.flock(unix.LOCK_UN)
	f.Close()
}
