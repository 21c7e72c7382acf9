package restore

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/versions/internal/eintr"
)

// inTheWay is why something that exists was left alone.
type inTheWay string

func (e inTheWay) Error() string { return string(e) }

func (inTheWay) Is(target error) bool { return target == fs.ErrExist }

const (
	errExists    inTheWay = "already exists, and was left as it is; --overwrite replaces it"
	errNotFolder inTheWay = "already exists and is no folder, so nothing in it was restored; --overwrite replaces it"
)

var errFullFolder = errors.New("a folder with files in it has this name, and is never removed; move it away")

// slot is a name that an entry is to get.
type slot struct {
	dir   int
	name  string
	taken bool // what has the name now is to be replaced
	// replacing is called for a taken slot, once the new entry is whole.
	replacing func() error
}

func (r *run) claim(t *task, dir int) (slot, error) {
	s := slot{dir: dir, name: t.entry.Name}
	if t.dir.fresh {
		return s, nil
	}
	var st unix.Stat_t
	err := lstatat(dir, s.name, &st)
	switch {
	case errors.Is(err, unix.ENOENT):
		return s, nil
	case err == nil && !r.Overwrite:
		return s, errExists
	}
	s.taken, s.replacing = true, func() error { return r.replacing(t.dir, t.entry.Name) }
	return s, err
}

// link fills the slot through a call that gives something whole a new name.
func (s slot) link(as func(name string) error) error {
	if s.taken {
		return s.viaTemporary(as)
	}
	return existing(as(s.name))
}

// viaTemporary has something made under a temporary name, and renames it.
func (s slot) viaTemporary(create func(temp string) error) error {
	temp := fmt.Sprintf(".yesterfs-%016x", rand.Uint64())
	err := create(temp)
	if err == nil {
		err = s.rename(temp)
	}
	if err != nil {
		_ = unix.Unlinkat(s.dir, temp, 0) // it may never have been made
	}
	return err
}

func (s slot) rename(temp string) error {
	replace := func() error { return unix.Renameat(s.dir, temp, s.dir, s.name) }
	if s.taken {
		if err := s.replacing(); err != nil {
			return err
		}
		err := eintr.Retry(replace)
		if !errors.Is(err, unix.EISDIR) {
			return err
		}
		if err = unix.Unlinkat(s.dir, s.name, unix.AT_REMOVEDIR); isAny(err, unix.ENOTEMPTY, unix.EEXIST) {
			return errFullFolder
		} else if err != nil {
			return err
		}
	}
	err := eintr.Retry(func() error { return unix.Renameat2(s.dir, temp, s.dir, s.name, unix.RENAME_NOREPLACE) })
	if isAny(err, unix.EINVAL, unix.ENOSYS) { // NFS, for one, cannot look and rename in one step
		var st unix.Stat_t
		if err = lstatat(s.dir, s.name, &st); err == nil {
			return errExists
		} else if errors.Is(err, unix.ENOENT) {
			err = eintr.Retry(replace)
		}
	}
	return existing(err)
}

func existing(err error) error {
	if errors.Is(err, unix.EEXIST) {
		return errExists
	}
	return err
}
