package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/fusefs"
	"github.com/yesterfs/yesterfs/versions"
)

// savedPasswordWait bounds a saved password command that a command by hand runs.
const savedPasswordWait = 10 * time.Minute

// findStore returns the location that a STORE argument stands for, and the saved
// backup if it is the name or the mount of one.
func findStore(argument string) (string, *saved.Backup) {
	if !versions.IsLocal(argument) {
		return argument, nil
	}
	// The mount table is asked first, since a look into a stalled mount would hang.
	if mounted := fusefs.StoreOn(argument); mounted != "" {
		return mounted, saved.OfStore(mounted)
	}
	if versions.IsStore(argument) {
		return argument, nil
	}
	backup := saved.Named(argument)
	if backup == nil {
		backup = saved.OfMountPoint(argument)
	}
	if backup == nil {
		return argument, nil
	}
	return backup.Store(), backup
}

// resolve returns the location that a STORE argument stands for. A saved backup
// brings along how to reach and unlock its store. use and open call it, so only a
// command that hands a location to the library by itself has to.
func (s *storeFlags) resolve(argument string) (string, error) {
	if argument == s.adopted {
		return argument, nil
	}
	location, backup := findStore(argument)
	if backup == nil {
		return location, nil
	}
	if backup.Err != nil {
		return "", fmt.Errorf("%w\nuntil that is mended, give the store's own location", backup.Err)
	}
	return location, s.adopt(backup.Settings)
}

// adopt takes over the saved way to a store, where the command line has not said otherwise.
func (s *storeFlags) adopt(settings saved.Settings) error {
	if s.namesPassword() {
		settings = settings.Without("password-file", "password-command")
	} else if settings.Value("password-command") != "" {
		// setup has tried the command as it runs at night, in the home folder.
		s.unattendedWait = cmp.Or(s.unattendedWait, savedPasswordWait)
	}
	s.adopted, s.storeIDs, s.restoreEnvironment = settings.Store(), settings.StoreIDs(), settings.Setenv()
	return settings.Apply(s.set)
}

// fresh returns the flags as the command line gave them, for one of several stores.
// It must be called on flags that have opened none.
func (s *storeFlags) fresh() *storeFlags {
	clone := *s
	clone.declare()
	s.set.VisitAll(func(flag *pflag.Flag) { clone.set.Lookup(flag.Name).Changed = flag.Changed })
	return &clone
}

// release takes a saved backup's variables out of the environment again.
func (s *storeFlags) release() {
	if s.restoreEnvironment != nil {
		s.restoreEnvironment()
		s.restoreEnvironment = nil
	}
}
