// Package saved reads and writes the file in which setup keeps each backup:
// NAME.toml in the user's configuration folder, or in /etc/yesterfs.
//
// The keys of the file are the names of setup's flags. So a command takes what it
// needs by applying a [Backup]'s [Settings] to its own flags, which check the values:
//
//	backup := saved.Named("documents")
//	if backup != nil && backup.Err == nil {
//		err = backup.Apply(flags)
//	}
package saved

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/paths"
)

// Backup is one saved backup.
type Backup struct {
	Name string
	// File is the absolute path of its file.
	File string
	// Err says why the file cannot be used. The settings then hold what could be
	// read, which is enough to report the failure, and nothing if the file is not trusted.
	Err error
	Settings
	// Copies are the further stores that get its points. Each has a Store of its own.
	Copies []Settings

	// comments holds the file's comments by the key that they precede, or share a line with.
	comments map[string][]string
}

// Setting is one value of a key. A list has one for each item.
type Setting struct {
	Key, Value string
	// File and Line say where it was read. They are empty if it is from a command line.
	File string
	Line int
}

// Errorf returns an error that names the place of the setting. It wraps no other
// error, since a bad value in a file is a failure and not wrong usage.
func (s Setting) Errorf(format string, args ...any) error {
	if s.File == "" {
		return fmt.Errorf("--%s: %s", s.Key, fmt.Sprintf(format, args...))
	}
	return fmt.Errorf("%s, line %d: %s: %s", s.File, s.Line, s.Key, fmt.Sprintf(format, args...))
}

// Settings are in the order of the file, since a later exclude rule wins. Their
// paths are absolute, except those of "only".
type Settings []Setting

// Find returns the first setting of a key, which is empty if there is none.
func (s Settings) Find(key string) Setting {
	for _, setting := range s {
		if setting.Key == key {
			return setting
		}
	}
	return Setting{Key: key}
}

// Value returns the value of a key, or "".
func (s Settings) Value(key string) string { return s.Find(key).Value }

// Values returns the items of a list.
func (s Settings) Values(key string) (values []string) {
	for _, setting := range s {
		if setting.Key == key {
			values = append(values, setting.Value)
		}
	}
	return values
}

// Without returns the settings of all other keys.
func (s Settings) Without(keys ...string) Settings {
	return slices.DeleteFunc(slices.Clone(s), func(setting Setting) bool { return slices.Contains(keys, setting.Key) })
}

// Store returns the store's location.
func (s Settings) Store() string { return s.Value("store") }

// StoreIDs returns the ids of the stores that may be at that location. There are
// several where drives take turns, and none in a file that setup has never seen.
func (s Settings) StoreIDs() []string { return s.Values("store-id") }

// Source returns the folder that is read, which may be a snapshot.
func (b *Backup) Source() string { return b.Value("source") }

// LiveSource returns the folder in which the user works on the files.
func (b *Backup) LiveSource() string { return cmp.Or(b.Value("source-name"), b.Source()) }

// MountPoint returns the folder on which the store is mounted at login.
func (b *Backup) MountPoint() string { return b.Value("mount-point") }

// IsSystem reports whether it is the machine's backup, and not a user's.
func (b *Backup) IsSystem() bool { return filepath.Dir(b.File) == systemFolder }

// Apply sets each of the flags that has a setting, unless the command line has set it.
func (s Settings) Apply(flags *pflag.FlagSet) error {
	var given []string
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed {
			given = append(given, flag.Name)
		}
	})
	var errs []error
	for _, setting := range s.Without(given...) {
		if flag := flags.Lookup(setting.Key); flag != nil {
			if err := flag.Value.Set(setting.Value); err != nil {
				errs = append(errs, setting.Errorf("%v", err))
			}
		}
	}
	return errors.Join(errs...)
}

// Setenv puts the saved variables, such as AWS_PROFILE, into this process's
// environment. restore takes them out again.
func (s Settings) Setenv() (restore func()) {
	var undo []func()
	for _, setting := range s.Values("environment") {
		name, value, _ := strings.Cut(setting, "=")
		// Reading the file has checked the name, and nothing else can make these calls fail.
		if old, was := os.LookupEnv(name); was {
			undo = append(undo, func() { _ = os.Setenv(name, old) })
		} else {
			undo = append(undo, func() { _ = os.Unsetenv(name) })
		}
		_ = os.Setenv(name, value)
	}
	return func() {
		for _, step := range slices.Backward(undo) {
			step()
		}
	}
}

// All returns every saved backup that this user may run, the user's own first.
// Those whose file is at fault are among them, with their Err set.
func All() ([]*Backup, error) {
	var all []*Backup
	for _, folder := range folders() {
		entries, err := os.ReadDir(folder)
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return all, fmt.Errorf("cannot list the saved backups: %w", err)
		}
		for _, entry := range entries {
			// The name check passes over an editor's lock file, such as .#home.toml.
			if name, ok := strings.CutSuffix(entry.Name(), extension); ok && CheckName(name) == nil {
				all = append(all, Read(filepath.Join(folder, entry.Name())))
			}
		}
	}
	return all, nil
}

// Named returns the saved backup of that name, or nil.
func Named(name string) *Backup {
	if CheckName(name) != nil {
		return nil
	}
	for _, folder := range folders() {
		file := filepath.Join(folder, name+extension)
		if _, err := os.Lstat(file); err == nil {
			return Read(file)
		}
	}
	return nil
}

// OfStore returns the saved backup whose store is at a location, or nil.
func OfStore(location string) *Backup {
	return first(func(b *Backup) bool { return b.Store() != "" && paths.SameStore(b.Store(), location) })
}

// OfMountPoint returns the saved backup that is mounted on dir at login, or nil.
func OfMountPoint(dir string) *Backup {
	return first(func(b *Backup) bool { return b.MountPoint() != "" && paths.Real(b.MountPoint()) == paths.Real(dir) })
}

func first(matches func(*Backup) bool) *Backup {
	all, _ := All() // A folder that cannot be listed holds nothing that this user can run.
	if i := slices.IndexFunc(all, matches); i >= 0 {
		return all[i]
	}
	return nil
}
