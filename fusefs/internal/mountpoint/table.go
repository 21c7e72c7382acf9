// Package mountpoint attaches a FUSE connection to a folder and takes it away
// again, for root by system calls and for other users through fusermount3.
package mountpoint

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const (
	subtype = "yesterfs"
	fsType  = "fuse." + subtype

	tablePath = "/proc/self/mountinfo"
)

// Mount is a line of the mount table.
type Mount struct {
	Dir    string
	Device string // major:minor; no other mount has it while this one's connection lasts
	Type   string
	Source string
}

// at returns the topmost mount on a resolved path, without touching the path.
func at(dir string) (Mount, bool, error) {
	table, err := os.ReadFile(tablePath)
	if err != nil {
		return Mount{}, false, fmt.Errorf("cannot read the mount table; is /proc mounted? %w", err)
	}
	for _, m := range slices.Backward(parseTable(string(table))) {
		if m.Dir == dir {
			return m, true, nil
		}
	}
	return Mount{}, false, nil
}

func parseTable(table string) []Mount {
	var mounts []Mount
	for line := range strings.Lines(table) {
		front, back, _ := strings.Cut(line, " - ")
		if a, b := strings.Split(front, " "), strings.Split(back, " "); len(a) > 4 && len(b) > 1 {
			mounts = append(mounts, Mount{Dir: unescape(a[4]), Device: a[2], Type: unescape(b[0]), Source: unescape(b[1])})
		}
	}
	return mounts
}

// unescape turns \040 back into a space, and so on.
func unescape(field string) string {
	var plain strings.Builder
	for i := 0; i < len(field); i++ {
		c := field[i]
		if c == '\\' && i+3 < len(field) {
			if code, err := strconv.ParseUint(field[i+1:i+4], 8, 8); err == nil {
				c, i = byte(code), i+3
			}
		}
		plain.WriteByte(c)
	}
	return plain.String()
}

// resolve returns a path as the mount table would have it. The path may be missing,
// or be a mount whose server is dead or stopped.
func resolve(path string) (string, error) {
	if !filepath.IsAbs(path) {
		here, err := os.Readlink("/proc/self/cwd")
		if err != nil {
			return "", err
		}
		path = here + "/" + path
	}
	resolved, links := "/", 0
	for rest := path; rest != ""; {
		var name string
		name, rest, _ = strings.Cut(rest, "/")
		next := filepath.Join(resolved, name)
		target, err := os.Readlink(next)
		if err != nil {
			resolved = next
			continue
		}
		if links++; links > 40 {
			return "", fmt.Errorf("%s leads through too many symlinks", path)
		}
		if rest = target + "/" + rest; filepath.IsAbs(target) {
			resolved = "/"
		}
	}
	return resolved, nil
}
