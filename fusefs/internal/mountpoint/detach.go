package mountpoint

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// Detach unmounts lazily, unless the mount has gone or another has taken its place.
func (m Mount) Detach() error {
	defer lock(m.Dir)()
	if now, _, err := at(m.Dir); err != nil || now != m {
		return err
	}
	err := detach(m.Dir, true)
	if now, _, _ := at(m.Dir); err != nil && now == m {
		return fmt.Errorf("cannot unmount %s: %w", m.Dir, err)
	}
	return nil
}

// Unmount unmounts the yesterfs mount on dir. A dead one goes even if it is in use.
func Unmount(dir string, lazy bool) error {
	dir, err := resolve(dir)
	if err != nil {
		return err
	}
	m, mounted, err := at(dir)
	switch {
	case err != nil:
		return err
	case !mounted:
		return fmt.Errorf("%s is not a yesterfs mount: nothing is mounted there; `findmnt -t %s` lists the mount points", dir, fsType)
	case m.Type != fsType:
		return fmt.Errorf("%s is not a yesterfs mount but %s (%s); use umount for that", dir, m.Source, m.Type)
	}
	err = detach(dir, lazy)
	if errors.Is(err, unix.EBUSY) {
		if !isDead(dir) {
			return fmt.Errorf("%s is busy: it is in use%s; close its files and leave its folders, or unmount with --lazy", dir, users(dir))
		}
		err = detach(dir, true)
	}
	if err != nil {
		return fmt.Errorf("cannot unmount %s: %w; only root and the user who mounted it may", dir, err)
	}
	return nil
}

func detach(dir string, lazy bool) error {
	flags, option := unix.UMOUNT_NOFOLLOW, "-u"
	if lazy {
		flags, option = flags|unix.MNT_DETACH, "-uz"
	}
	err := unix.Unmount(dir, flags)
	if errors.Is(err, fs.ErrPermission) {
		if err = runHelper(nil, option, "--", dir); err != nil && strings.HasSuffix(err.Error(), " busy") {
			return unix.EBUSY
		}
	}
	return err
}

// users names a few of the processes that hold something below dir.
func users(dir string) string {
	const most = 5
	var names []string
	processes, _ := filepath.Glob("/proc/[0-9]*") // The pattern is well formed.
	for _, process := range processes {
		links, _ := filepath.Glob(process + "/fd/*")
		for _, link := range append(links, process+"/cwd", process+"/exe") {
			if target, err := os.Readlink(link); err == nil && strings.HasPrefix(target+"/", dir+"/") {
				name, _ := os.ReadFile(process + "/comm") // It may have ended.
				names = append(names, fmt.Sprintf("%s (process %s)", strings.TrimSpace(string(name)), filepath.Base(process)))
				break
			}
		}
	}
	switch {
	case len(names) == 0:
		return ""
	case len(names) > most:
		names = append(names[:most], fmt.Sprintf("and %d more", len(names)-most))
	}
	return " by " + strings.Join(names, ", ")
}
