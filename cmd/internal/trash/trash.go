// Package trash moves a file to the user's trash, as the freedesktop.org Trash
// specification has it, so that any file manager can put it back.
//
// A file is only ever renamed, so it stays on its own filesystem: in the home trash
// if that is there, and else in a trash at the top of the filesystem.
package trash

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/cmd/internal/paths"
)

// Put moves a file to the trash or, where there can be none, to a new name beside
// it. It returns the file's new path, and without an error the file is on disk there.
func Put(path string, now time.Time) (place string, inTrash bool, err error) {
	path = filepath.Join(paths.Real(filepath.Dir(path)), filepath.Base(path))
	if err := syncFile(path); err != nil {
		return "", false, err
	}
	for _, c := range cansFor(filepath.Dir(path)) {
		if place, err = c.put(path, now); place != "" {
			return place, true, err
		}
	}
	for n := 1; ; n++ {
		place = filepath.Join(filepath.Dir(path), variant(filepath.Base(path), ".before-revert"+now.Format("-2006-01-02"), n))
		if err := renameToNew(path, place); err == nil {
			return place, false, syncFile(filepath.Dir(path))
		} else if !errors.Is(err, fs.ErrExist) {
			return "", false, err
		}
	}
}

// can is one trash folder.
type can struct {
	dir string
	top string // the top of its filesystem, from which its paths are written; "" for the home trash
}

// cansFor returns the trash folders that may take a file from a folder, the best first.
func cansFor(dir string) []can {
	here := deviceOf(dir)
	if data, err := paths.Data(); err == nil && deviceOf(filepath.Join(data, "Trash")) == here {
		return []can{{dir: filepath.Join(data, "Trash")}}
	}
	top := dir
	for top != "/" && deviceOf(filepath.Dir(top)) == here {
		top = filepath.Dir(top)
	}
	var cans []can
	uid := strconv.Itoa(os.Getuid())
	// Without the sticky bit, other users could swap the folders in a shared trash.
	if info, err := os.Lstat(filepath.Join(top, ".Trash")); err == nil && info.IsDir() && info.Mode()&fs.ModeSticky != 0 {
		cans = append(cans, can{filepath.Join(top, ".Trash", uid), top})
	}
	return append(cans, can{filepath.Join(top, ".Trash-"+uid), top})
}

// deviceOf returns the device that a path is on, or would be on if it were made.
func deviceOf(path string) uint64 {
	var st unix.Stat_t
	for unix.Stat(path, &st) != nil && path != filepath.Dir(path) {
		path = filepath.Dir(path)
	}
	return st.Dev
}

// prepare makes the trash if need be. Outside the home folder someone else may have
// planted one, so there it must be a real folder of this user's.
func (c can) prepare() error {
	if err := os.MkdirAll(c.dir, 0o700); err != nil {
		return err
	}
	var st unix.Stat_t
	if c.top != "" && (unix.Lstat(c.dir, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFDIR || int(st.Uid) != os.Getuid()) {
		return fs.ErrPermission
	}
	return cmp.Or(os.MkdirAll(filepath.Join(c.dir, "files"), 0o700), os.MkdirAll(filepath.Join(c.dir, "info"), 0o700))
}

// put returns "" if the file has not been moved.
func (c can) put(path string, now time.Time) (string, error) {
	if err := c.prepare(); err != nil {
		return "", err
	}
	original := path
	if c.top != "" {
		original = strings.TrimPrefix(strings.TrimPrefix(path, c.top), "/")
	}
	record := fmt.Sprintf("[Trash Info]\nPath=%s\nDeletionDate=%s\n", (&url.URL{Path: original}).EscapedPath(), now.Format("2006-01-02T15:04:05"))
	for n := 1; ; n++ {
		name := variant(filepath.Base(path), "", n)
		info, place := filepath.Join(c.dir, "info", name+".trashinfo"), filepath.Join(c.dir, "files", name)
		// Making the record is what reserves a name against other programs.
		err := create(info, record)
		if err == nil {
			if err = renameToNew(path, place); err == nil {
				return place, c.sync()
			}
			_ = os.Remove(info) // File managers ignore a record without its file.
		}
		if !errors.Is(err, fs.ErrExist) {
			return "", err
		}
	}
}

// sync brings the trash's new names to disk, and the trash itself, which may be new too.
func (c can) sync() error {
	err := cmp.Or(syncFile(filepath.Join(c.dir, "files")), syncFile(filepath.Join(c.dir, "info")))
	for dir, here := c.dir, deviceOf(c.dir); dir != "/" && unix.Access(dir, unix.W_OK) == nil && deviceOf(dir) == here; dir = filepath.Dir(dir) {
		err = cmp.Or(err, syncFile(dir))
	}
	return err
}

// variant returns the nth name to try. It keeps the extension, and leaves room for .trashinfo.
func variant(name, mark string, n int) string {
	ext := filepath.Ext(name)
	if ext == name || len(ext) > 16 {
		ext = ""
	}
	if n > 1 {
		mark += "." + strconv.Itoa(n)
	}
	stem := strings.TrimSuffix(name, ext)
	if room := unix.NAME_MAX - len(mark+ext+".trashinfo"); len(stem) > room {
		stem = strings.ToValidUTF8(stem[:room], "")
	}
	return stem + mark + ext
}

func create(path, text string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err = cmp.Or(err, file.Sync(), file.Close()); err != nil {
		_ = os.Remove(path) // The first error says more.
	}
	return err
}

// renameToNew fails with fs.ErrExist if the new name is taken.
func renameToNew(from, to string) error {
	err := unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE)
	if !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.ENOSYS) {
		return err
	}
	// NFS, for one, cannot look and rename in one step.
	if _, err := os.Lstat(to); err == nil {
		return fs.ErrExist
	}
	return os.Rename(from, to)
}

// syncFile is a variable so that a test can see what is synced.
var syncFile = func(path string) error {
	info, err := os.Lstat(path)
	if err != nil || !info.Mode().IsRegular() && !info.IsDir() {
		return err // A symlink or special file has no data, and goes to disk with its folder.
	}
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrPermission) {
		unix.Sync()
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	if err := file.Sync(); !info.IsDir() || !errors.Is(err, unix.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil // Some filesystems cannot sync a folder, and need not.
}
