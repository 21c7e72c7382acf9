// Package copies finds the dated copies of a folder that another backup tool has
// left, so that each can be backed up as a point.
//
//	list, err := copies.Find([]string{"/srv/rsnapshot"}, "localhost/home", isStore, time.Now())
//	dir, release, err := list[0].Open(ctx, warn)
package copies

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Copy is one state of the source.
type Copy struct {
	Folder string // as the user would name it
	Source string // the part of Folder that is backed up: absolute, without symlinks
	Time   time.Time
	// Packed is set for a state of an rdiff-backup folder, which Open has to restore.
	Packed bool

	dating
}

// Open returns a folder that holds the copy, until release is called. warn is told if
// it may be incomplete.
func (c *Copy) Open(ctx context.Context, warn func(error)) (dir string, release func(), err error) {
	if c.Packed {
		return restoreIncrement(ctx, c.Source, c.Time, warn)
	}
	return c.Source, func() {}, c.unmoved()
}

// unmoved fails if a rotating name has gone to another copy since Find.
func (c *Copy) unmoved() error {
	if c.series == "" {
		return nil
	}
	if info, err := os.Stat(c.Folder); err != nil || !info.ModTime().Equal(c.Time) {
		return errors.New("the copies were rotated meanwhile; stop the tool that makes them, and import again")
	}
	return nil
}

// Find returns, oldest first, the copies that the folders are or, given one folder,
// that it holds. Of each, only the subfolder counts. A folder for which skip returns
// true is no copy. Dates without a zone are in now's.
func Find(folders []string, subfolder string, skip func(folder string) bool, now time.Time) ([]Copy, error) {
	subfolder = filepath.Clean(strings.TrimLeft(subfolder, "/"))
	if !filepath.IsLocal(subfolder) {
		return nil, fmt.Errorf("--subfolder %s leads out of the copies; give a path inside each", subfolder)
	}
	if len(folders) == 1 && !isRdiff(folders[0]) {
		var err error
		if folders, err = candidatesIn(folders[0], now); err != nil {
			return nil, err
		}
	}
	var all []Copy
	var problems []error
	for _, folder := range slices.DeleteFunc(slices.Clone(folders), skip) {
		found, err := examine(filepath.Clean(folder), subfolder, now)
		if all = append(all, found...); err != nil {
			problems = append(problems, err)
		}
	}
	if n := len(problems); n > 5 {
		problems = append(problems[:5], fmt.Errorf("and so on for %d more", n-5))
	}
	if len(problems) > 0 {
		return nil, errors.Join(problems...)
	}
	if len(all) == 0 {
		return nil, errors.New("none of these folders is a copy; name the folder that holds the dated copies")
	}
	return inOrder(all, now)
}

// candidatesIn returns what a folder holds, or the folder itself if only that has a date.
func candidatesIn(folder string, now time.Time) ([]string, error) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, fmt.Errorf("%w; name the folder that holds the copies, and check that its drive is mounted", err)
	}
	dated := func(name string) bool {
		_, _, err := dateOf(name, time.Time{}, now)
		return !errors.Is(err, errUndated)
	}
	if slices.ContainsFunc(entries, func(e os.DirEntry) bool { return !e.Type().IsRegular() && dated(e.Name()) }) {
		paths := make([]string, len(entries))
		for i, e := range entries {
			paths[i] = filepath.Join(folder, e.Name())
		}
		return paths, nil
	}
	if dated(nameOf(folder)) {
		return []string{folder}, nil
	}
	return nil, fmt.Errorf("%s holds no folder with a date in its name, or with a name such as daily.0; "+
		"name the folder that holds the copies, or store this one with `yesterfs backup --at`", folder)
}

// nameOf returns a folder's own name, also for a path such as ".".
func nameOf(folder string) string {
	if absolute, err := filepath.Abs(folder); err == nil {
		folder = absolute
	}
	return filepath.Base(folder)
}

// isByproduct recognises the folders that lie beside copies and are none: what a
// filesystem makes, and what rsnapshot and Back In Time have begun to write or to delete.
func isByproduct(name string) bool {
	return name[0] == '.' || name == "lost+found" || name == "new_snapshot" || strings.HasPrefix(name, "_delete.")
}

// examine returns the copies that one path stands for. A file is none, and nor is
// a symlink without a date, such as "latest".
func examine(folder, subfolder string, now time.Time) ([]Copy, error) {
	link, err := os.Lstat(folder)
	if err != nil {
		return nil, err
	}
	if isRdiff(folder) {
		return increments(folder, subfolder, now)
	}
	name := nameOf(folder)
	if _, _, err := dateOf(name, time.Time{}, now); link.Mode().IsRegular() || strings.HasPrefix(name, "_delete.") ||
		errors.Is(err, errUndated) && (!link.IsDir() || isByproduct(name)) {
		return nil, nil
	}
	info, err := os.Stat(folder)
	if err != nil || !info.IsDir() {
		return nil, err
	}
	c := Copy{Folder: folder}
	if c.Time, c.dating, err = dateOf(name, info.ModTime(), now); err != nil {
		return nil, fmt.Errorf("%s: %w; name only the folders that you want, or give this one a name such as 2009-07-21, as a symlink will do", folder, err)
	}
	root, err := resolve(folder)
	if err != nil {
		return nil, err
	}
	if c.Source, err = resolve(filepath.Join(root, subfolder)); err == nil {
		info, err = os.Stat(c.Source)
	}
	if err != nil || !info.IsDir() {
		return nil, fmt.Errorf("%s holds no folder %s that can be read; correct --subfolder, or name only the copies that have it", folder, subfolder)
	}
	// An absolute symlink in a copy points into this machine's own files.
	if inside, err := filepath.Rel(root, c.Source); err != nil || !filepath.IsLocal(inside) {
		return nil, fmt.Errorf("%s in %s leads through a symlink to %s, which is no part of the copy; give --subfolder the real path", subfolder, folder, c.Source)
	}
	return []Copy{c}, nil
}

func resolve(path string) (string, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(absolute)
}

// inOrder sorts the copies, and refuses an order that cannot be known or cannot be true.
func inOrder(all []Copy, now time.Time) ([]Copy, error) {
	slices.SortFunc(all, func(a, b Copy) int {
		return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(b.series, a.series), cmp.Compare(b.turn, a.turn),
			cmp.Compare(len(a.Folder), len(b.Folder)), cmp.Compare(a.Folder, b.Folder))
	})
	all = slices.CompactFunc(all, func(a, b Copy) bool { return a.Source == b.Source && a.Time.Equal(b.Time) })
	previous := map[[2]string]Copy{} // in each series of rotating names
	for i, c := range all {
		if c.Time.After(now.Add(24 * time.Hour)) {
			return nil, fmt.Errorf("%s is dated %s, which lies in the future; leave it out, or rename it", c.Folder, c.Time.Format(time.DateTime))
		}
		if i > 0 && c.Time.Equal(all[i-1].Time) && c.dayOnly && all[i-1].dayOnly {
			return nil, fmt.Errorf("%s and %s have the same date, so their order is ambiguous; add a time to one name, as in 2009-07-21_1430", all[i-1].Folder, c.Folder)
		}
		if series := [2]string{filepath.Dir(c.Folder), c.series}; c.series != "" {
			if older, found := previous[series]; found && older.turn < c.turn {
				return nil, fmt.Errorf("%s has a later modification time than %s, so these times are not those of the backups; "+
					"set them with `touch -d`, or put dates in the names", c.Folder, older.Folder)
			}
			previous[series] = c
		}
	}
	return all, nil
}
