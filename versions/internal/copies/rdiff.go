package copies

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const (
	rdiffProgram = "rdiff-backup"
	rdiffData    = "rdiff-backup-data"
)

func isRdiff(folder string) bool {
	info, err := os.Stat(filepath.Join(folder, rdiffData))
	return err == nil && info.IsDir()
}

// increments returns the states of an rdiff-backup folder. Each has a file named
// mirror_metadata.TIME.*, with the time in the zone of the machine that made it.
func increments(folder, subfolder string, now time.Time) ([]Copy, error) {
	root, err := resolve(folder)
	if err != nil {
		return nil, err
	}
	files, err := os.ReadDir(filepath.Join(root, rdiffData))
	if err != nil {
		return nil, err
	}
	var all []Copy
	for _, file := range files {
		if stamp, ok := strings.CutPrefix(file.Name(), "mirror_metadata."); ok {
			c := Copy{Folder: folder, Source: filepath.Join(root, subfolder), Packed: true}
			// rdiff-backup writes colons, and capitals, by number on a filesystem that lacks them.
			stamp = strings.NewReplacer(";058", ":", ";084", "T", ";090", "Z").Replace(stamp)
			if c.Time, _, err = dateOf(stamp, time.Time{}, now); err != nil {
				return nil, fmt.Errorf("%s: %w", filepath.Join(folder, rdiffData, file.Name()), err)
			}
			all = append(all, c)
		}
	}
	if strings.Contains(filepath.Join(root, subfolder), "::") {
		return nil, fmt.Errorf("rdiff-backup would take the :: in %s for a host; rename the folder", filepath.Join(root, subfolder))
	}
	if info, err := os.Lstat(filepath.Join(root, subfolder)); err != nil || !info.IsDir() {
		return nil, fmt.Errorf("the last backup in %s holds no folder %s; correct --subfolder", folder, subfolder)
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("%s is an rdiff-backup folder that holds no finished backup", folder)
	}
	if _, err := exec.LookPath(rdiffProgram); err != nil {
		return nil, fmt.Errorf("%s is an rdiff-backup folder, which only that program can read; install rdiff-backup 2.2 or later", folder)
	}
	return all, nil
}

// restoreIncrement has rdiff-backup write one state into a temporary folder. That
// lies in /var/tmp by default, since /tmp is often in memory.
func restoreIncrement(ctx context.Context, source string, at time.Time, warn func(error)) (dir string, release func(), err error) {
	temp, err := os.MkdirTemp(cmp.Or(os.Getenv("TMPDIR"), "/var/tmp"), "yesterfs-import-")
	if err != nil {
		return "", nil, fmt.Errorf("%w; set TMPDIR to a folder with room for one copy", err)
	}
	dir, release = filepath.Join(temp, "copy"), func() { removeTree(temp) }
	restore := exec.CommandContext(ctx, rdiffProgram, "restore", "--at", strconv.FormatInt(at.Unix(), 10), source, dir)
	restore.WaitDelay = time.Second
	said, err := restore.CombinedOutput()
	const shown = 1000
	said = bytes.TrimSpace(said[max(0, len(said)-shown):])
	// Code 2 stands for any warning: that it cannot write its log, but also that a file is lost.
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == 2 {
		err = nil
		warn(fmt.Errorf("as of %s, rdiff-backup says: %s", at.Format(time.DateTime), bytes.Join(bytes.Fields(said), []byte(" "))))
	}
	// A subfolder that did not exist yet held nothing.
	if info, failed := os.Lstat(dir); err == nil && (failed != nil || !info.IsDir()) {
		if err = errors.New("it restored no folder"); !isRdiff(source) {
			err = errors.Join(os.RemoveAll(dir), os.Mkdir(dir, 0o700))
		}
	}
	if err != nil {
		release()
		return "", nil, cmp.Or(ctx.Err(), fmt.Errorf("rdiff-backup 2.2 or later must restore %s as of %s into %s (set TMPDIR for another place), and failed: %w\n%s",
			source, at.Format(time.DateTime), filepath.Dir(temp), err, said))
	}
	return dir, release, nil
}

// removeTree removes a restored tree, whose folders may be read-only. What it
// cannot remove is only a temporary file.
func removeTree(dir string) {
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	os.RemoveAll(dir)
}
