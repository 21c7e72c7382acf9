package scan

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// mountTable says what is mounted where, without touching any of it. It is empty where there is no /proc.
type mountTable struct {
	kinds map[uint64]string // the type of each device's filesystem, such as "ext4" or "fuse.sshfs"
	disks map[string]uint64 // the device on each mount point
	names map[string]bool   // the last name of each mount point, which rules out most names at once
}

func readMountTable() *mountTable {
	t := &mountTable{kinds: map[uint64]string{}, disks: map[string]uint64{}, names: map[string]bool{}}
	text, _ := os.ReadFile("/proc/self/mountinfo")
	for line := range strings.Lines(string(text)) {
		mount, filesystem, _ := strings.Cut(line, " - ")
		fields := strings.Split(mount, " ")
		if len(fields) < 5 {
			continue
		}
		var major, minor uint32
		if _, err := fmt.Sscanf(fields[2], "%d:%d", &major, &minor); err == nil {
			disk, path := unix.Mkdev(major, minor), mountEscapes.Replace(fields[4])
			t.kinds[disk], _, _ = strings.Cut(filesystem, " ")
			t.disks[path], t.names[filepath.Base(path)] = disk, true
		}
	}
	return t
}

var mountEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// kindAbove returns the type of the filesystem that holds an absolute path, judging by its spelling alone.
func (t *mountTable) kindAbove(path string) string {
	for ; ; path = filepath.Dir(path) {
		if disk, found := t.disks[path]; found || path == "/" {
			return t.kinds[disk]
		}
	}
}

// mountedAt returns the type of another filesystem that is mounted on a name in
// dir, or "". That filesystem is asked nothing, since it may have stalled.
func (t *tree) mountedAt(dir handle, name string) string {
	if !t.mounts.names[name] {
		return ""
	}
	// The device is better evidence than the path: a later mount may hide this one.
	st, ok := dir.statCached(name, 0)
	disk := diskOf(&st)
	if !ok {
		disk = t.mounts.disks[t.absolute(dir.dir, name)]
	}
	if disk == dir.dir.folder.volume.disk {
		return ""
	}
	return t.mounts.kinds[disk]
}

// isMountPoint reports whether something is mounted on a folder, be it only another folder of the same filesystem.
func (t *tree) isMountPoint(parent *node, name string) bool {
	return t.mounts.names[name] && t.mounts.disks[t.absolute(parent, name)] != 0
}

func (t *tree) absolute(dir *node, name string) string {
	return filepath.Join(t.source.Path, dir.path(), name)
}
