package schedule

import (
	"path/filepath"

	"github.com/coreos/go-systemd/v22/unit"
	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/cmd/internal/paths"
	"github.com/yesterfs/yesterfs/versions"
)

// maxUnitName leaves room for ".wants" in a file's name.
const maxUnitName = 249

// driveUnits returns systemd's names for the mounts that hold the stores. It leaves out
// the root and the mount that holds the units, which cannot come and go.
func (u Units) driveUnits(stores []string) (names []string) {
	for _, store := range stores {
		if !versions.IsLocal(store) {
			continue
		}
		mount := mountOf(store)
		name := unit.UnitNamePathEscape(mount) + ".mount"
		if mount != "/" && mount != mountOf(u.Dir) && len(name) <= maxUnitName {
			names = append(names, name)
		}
	}
	return names
}

// mountOf returns the top folder of the mount that holds a path.
func mountOf(path string) string {
	for path = paths.Real(path); path != "/" && !isMountTop(path); {
		path = filepath.Dir(path)
	}
	return path
}

func isMountTop(dir string) bool {
	var x unix.Statx_t
	if err := unix.Statx(unix.AT_FDCWD, dir, 0, 0, &x); err == nil && x.Attributes_mask&unix.STATX_ATTR_MOUNT_ROOT != 0 {
		return x.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
	}
	var own, above unix.Stat_t // Linux before 5.8 does not say it directly.
	return unix.Stat(dir, &own) == nil && unix.Stat(filepath.Dir(dir), &above) == nil && own.Dev != above.Dev
}
