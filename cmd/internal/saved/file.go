package saved

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"unicode"

	"github.com/yesterfs/yesterfs/cmd/internal/paths"
)

const (
	systemFolder = "/etc/yesterfs"
	extension    = ".toml"
	maxFile      = 1 << 20
	maxName      = 100
)

// folders returns where this user's backups are saved. Only root has the machine's.
func folders() (all []string) {
	if config, err := paths.Config(); err == nil { // A user without a home has saved nothing.
		all = append(all, filepath.Join(config, "yesterfs"))
	}
	if os.Geteuid() == 0 && (all == nil || all[0] != systemFolder) {
		all = append(all, systemFolder)
	}
	return all
}

// New returns a backup that has no settings yet, and is not saved yet.
func New(name string, system bool) (*Backup, error) {
	folder := systemFolder
	if !system {
		config, err := paths.Config()
		if err != nil {
			return nil, err
		}
		folder = filepath.Join(config, "yesterfs")
	}
	return &Backup{Name: name, File: filepath.Join(folder, name+extension)}, CheckName(name)
}

func inName(r rune) bool {
	return unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) || strings.ContainsRune("._- ", r)
}

// CheckName refuses a name that could be taken for a path, a host or a flag.
func CheckName(name string) error {
	if name == "" || len(name) > maxName || strings.ContainsAny(name[:1], ".- ") || strings.TrimFunc(name, inName) != "" {
		return fmt.Errorf("%q cannot be a name; use up to %d letters, digits and - _ or ., and begin with a letter or digit", name, maxName)
	}
	return nil
}

// NameFor returns a name that no backup has yet, from the last part of a store's location.
func NameFor(store string) string {
	last := path.Base(store)
	words := strings.FieldsFunc(last[strings.LastIndexByte(last, ':')+1:], func(r rune) bool { return r == ' ' || !inName(r) })
	base := strings.TrimLeft(strings.Join(words, "-"), ".-")
	if base = strings.ToValidUTF8(base[:min(len(base), 64)], ""); base == "" {
		base = "backup"
	}
	name := base
	for n := 2; Named(name) != nil; n++ {
		name = base + "-" + strconv.Itoa(n)
	}
	return name
}

// Read returns the backup that is saved in a file.
func Read(file string) *Backup {
	b := &Backup{Name: strings.TrimSuffix(filepath.Base(file), extension), File: paths.Absolute(file)}
	content, err := readTrusted(b.File)
	if b.Err = err; err == nil {
		b.Err = b.decode(content)
	}
	return b
}

// readTrusted reads a file that nobody but this user, or root, can have written.
// Anyone else could run their commands as this user through it.
func readTrusted(name string) ([]byte, error) {
	// Without O_NONBLOCK a fifo would hold every command up.
	file, err := os.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot read the saved backup: %w", err)
	}
	defer file.Close()
	info, fileErr := file.Stat()
	folder, folderErr := os.Stat(filepath.Dir(name))
	if err := errors.Join(fileErr, folderErr); err != nil {
		return nil, err
	}
	const why = "is refused, since it may hold commands and"
	switch {
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a file; remove it, and run setup again", name)
	case isForeign(info):
		return nil, fmt.Errorf("%s %s another user owns it; read it, then take it over with chown", name, why)
	case info.Mode()&0o022 != 0:
		return nil, fmt.Errorf("%s %s other users can write it; read it, then run chmod go-w on it", name, why)
	case isForeign(folder) || folder.Mode()&0o002 != 0 && folder.Mode()&fs.ModeSticky == 0:
		return nil, fmt.Errorf("%s %s another user can write its folder; read it, then mend the folder with chown and chmod go-w", name, why)
	}
	content, err := io.ReadAll(io.LimitReader(file, maxFile+1))
	if len(content) > maxFile {
		return nil, fmt.Errorf("%s is larger than the limit of 1 MiB; move its patterns into a file for exclude-from", name)
	}
	return content, err
}

func isForeign(info fs.FileInfo) bool {
	owner := int(info.Sys().(*syscall.Stat_t).Uid)
	return owner != 0 && owner != os.Geteuid()
}

// Save writes the file, in place of any earlier one. It keeps the comments that the
// user has added to the file of old, which may be nil.
func (b *Backup) Save(old *Backup) error {
	content := b.encode(old.userComments())
	if len(content) > maxFile {
		return errors.New("the saved backup would be larger than the limit of 1 MiB; move its patterns into a file for --exclude-from")
	}
	// A symlink, as into a repository of dotfiles, stays one.
	if err := paths.WriteFile(paths.Real(b.File), content); err != nil {
		return fmt.Errorf("cannot save the backup's settings: %w", err)
	}
	return nil
}
