package restore

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// identity tells a folder from every other, by whatever path it is reached.
type identity struct{ device, inode uint64 }

func identify(path string) *identity {
	var st unix.Stat_t
	if unix.Stat(path, &st) != nil {
		return nil
	}
	return &identity{st.Dev, st.Ino}
}

func (id *identity) is(st *unix.Stat_t) bool { return id != nil && *id == identity{st.Dev, st.Ino} }

// splitExisting cuts a path where it ceases to exist. It cleans nothing, since
// after a symlink ".." does not cancel the name before it.
func splitExisting(path string) (there string, missing []string) {
	for there = path; identify(there) == nil && strings.Trim(there, "/") != ""; {
		var name string
		if there, name = filepath.Split(strings.TrimRight(there, "/")); name != "." {
			missing = slices.Insert(missing, 0, name)
		}
	}
	return cmp.Or(there, "./"), missing
}

// holds reports whether a path that exists is the folder or lies in it.
func (id *identity) holds(path string) bool {
	for at, below := identify(path), new(identity); id != nil && at != nil && *at != *below; at, below = identify(path), at {
		if *at == *id {
			return true
		}
		path += "/.."
	}
	return false
}

var (
	errInStore       = errors.New("it lies in the store itself; restore to another folder")
	errDestNotFolder = errors.New("it is not a folder; give a folder, and the files are put in it")
)

func errUnusable(dest string, cause error) error {
	return fmt.Errorf("cannot restore into %q: %w", dest, cause)
}

// openDest makes the destination if need be. Being the user's own choice, it may
// be reached through symlinks.
func (r *run) openDest() (*folder, error) {
	root := &folder{state: r.Wanted.entry.State, descriptor: new(descriptor)}
	if err := r.prepareDest(root); err != nil {
		if inner := (*fs.PathError)(nil); errors.As(err, &inner) {
			err = inner.Err
		}
		return nil, errUnusable(r.Dest, err)
	}
	root.retain()
	return root, nil
}

func (r *run) prepareDest(root *folder) (err error) {
	if r.Dest == "" {
		return errors.New("the destination is empty; give a folder, which need not exist")
	}
	there, missing := splitExisting(r.Dest)
	if r.store.holds(there) {
		return errInStore
	}
	const flags = unix.O_RDONLY | unix.O_DIRECTORY | unix.O_CLOEXEC
	root.fd, err = unix.Open(r.Dest, flags, 0)
	made := errors.Is(err, unix.ENOENT)
	if made {
		if slices.Contains(missing, "..") {
			return errors.New(`it has ".." after a folder that does not exist; write the path without it`)
		}
		above := there + strings.Join(missing[:max(len(missing), 1)-1], "/")
		if err := cmp.Or(os.MkdirAll(above, 0o777), os.MkdirAll(there+strings.Join(missing, "/"), 0o700)); err != nil {
			return err
		}
		root.fd, err = unix.Open(r.Dest, flags, 0)
	}
	if errors.Is(err, unix.ENOTDIR) {
		return errDestNotFolder
	}
	if err != nil {
		return err
	}
	var st unix.Stat_t
	if err = unix.Fstat(root.fd, &st); err == nil {
		// A folder that everyone shares, such as /tmp, is not this source's to take over.
		shared := st.Mode&(unix.S_ISVTX|unix.S_IWOTH) == unix.S_ISVTX|unix.S_IWOTH
		root.fresh = made
		root.exact = made || r.Wanted.itself || r.Wanted.whole && !shared && (r.Overwrite || isEmpty(r.Dest))
		r.adopt(root, &st)
		err = unix.Faccessat(root.fd, ".", unix.W_OK|unix.X_OK, unix.AT_EACCESS)
	}
	if err != nil {
		unix.Close(root.fd)
	}
	return err
}

func isEmpty(path string) bool {
	dir, err := os.Open(path)
	if err != nil {
		return false
	}
	defer dir.Close()
	_, err = dir.Readdirnames(1)
	return errors.Is(err, io.EOF)
}
