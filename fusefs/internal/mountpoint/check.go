package mountpoint

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// Check returns dir resolved, unless it is unfit to be the mount point of a store,
// which is a folder, or "" if it is remote. A dead yesterfs mount is cleared from it.
func Check(dir, store string) (string, error) {
	dir, err := resolve(dir)
	if err != nil {
		return "", err
	}
	defer lock(dir)()
	return dir, check(dir, store)
}

func check(dir, store string) error {
	if err := clearDead(dir); err != nil {
		return err
	}
	m, mounted, err := at(dir)
	switch {
	case err != nil:
		return err
	case mounted && m.Type == fsType:
		return fmt.Errorf("%s is busy: the store %s is already mounted there; use it as it is, or run `yesterfs unmount` on it first", dir, m.Source)
	case store != "":
		if err := checkApart(dir, store); err != nil {
			return err
		}
	}
	switch {
	case mounted && m.Type == "autofs": // An automounter waits for us.
		return nil
	case mounted:
		return fmt.Errorf("%s is busy: %s (%s) is mounted there; choose an empty folder as the mount point", dir, m.Source, m.Type)
	}
	return checkEmpty(dir)
}

func checkApart(dir, store string) error {
	store, err := resolve(store)
	if err != nil {
		return err
	}
	const remedy = "choose an empty folder outside the store"
	switch inside, above := within(dir, store), within(store, dir); {
	case inside && above:
		return fmt.Errorf("the mount point %s is the store itself, and would hide it; %s", dir, remedy)
	case inside:
		return fmt.Errorf("the mount point %s is inside the store %s; %s", dir, store, remedy)
	case above:
		return fmt.Errorf("the mount point %s holds the store %s, and would hide it; %s", dir, store, remedy)
	}
	return nil
}

// within reports whether a resolved path is outer or lies below it, also by way of a bind mount.
func within(path, outer string) bool {
	outerInfo, outerErr := os.Stat(outer)
	for ; path != outer; path = filepath.Dir(path) {
		if info, err := os.Stat(path); err == nil && outerErr == nil && os.SameFile(info, outerInfo) {
			return true
		}
		if path == "/" {
			return false
		}
	}
	return true
}

func checkEmpty(dir string) error {
	folder, err := os.OpenFile(dir, os.O_RDONLY|unix.O_DIRECTORY, 0)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case errors.Is(err, unix.ENOTDIR):
		return fmt.Errorf("the mount point %s is not a folder; choose an empty or new folder", dir)
	case err != nil:
		return fmt.Errorf("cannot use the mount point: %w; choose a folder of your own", err)
	}
	defer folder.Close()
	names, err := folder.Readdirnames(1)
	switch {
	case errors.Is(err, io.EOF):
		return nil
	case err != nil:
		return fmt.Errorf("cannot use the mount point: %w", err)
	case exists(dir, "config") && exists(dir, "log"):
		return fmt.Errorf("the mount point %s looks like a store, so the arguments may be swapped; the order is STORE MOUNTPOINT", dir)
	}
	return fmt.Errorf("the mount point %s is not empty, and files such as %q would be hidden; choose an empty or new folder", dir, names[0])
}

func exists(dir, name string) bool {
	_, err := os.Lstat(filepath.Join(dir, name))
	return err == nil
}

// patience is how long to wait for what normally takes no time.
const patience = 2 * time.Second

// lock keeps other yesterfs processes from mounting on dir, or clearing it, between a
// look at the mount table and the act. Anyone can hold such a lock, so after a while,
// or if there is none to be had, the work goes on without it.
func lock(dir string) (unlock func()) {
	fd, err := unix.Open(filepath.Dir(dir), unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return func() {}
	}
	for start := time.Now(); time.Since(start) < patience; time.Sleep(2 * time.Millisecond) {
		if !errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
			break
		}
	}
	return func() { unix.Close(fd) }
}

// clearDead unmounts each yesterfs mount on dir whose server has gone.
func clearDead(dir string) error {
	for {
		m, mounted, err := at(dir)
		if err != nil || !mounted || m.Type != fsType || !isDead(dir) {
			return err
		}
		if err := detach(dir, true); err != nil {
			return fmt.Errorf("cannot clear the dead mount on %s: %w", dir, err)
		}
	}
}

// isDead asks the server of a mount, and takes one that is stopped or slow as alive.
func isDead(dir string) bool {
	answer := make(chan error, 1)
	go func() { answer <- unix.Statfs(dir, new(unix.Statfs_t)) }()
	select {
	case err := <-answer:
		return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED)
	case <-time.After(patience / 2):
		return false
	}
}
