package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/paths"
	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/versions"
)

// gatherCopies adds each --copy-to to the inherited copies. One that was saved before
// keeps its settings, since no flag can give its keep rules again.
func (s *setupRun) gatherCopies(inherited []saved.Settings) error {
	if s.destPasswordFile != "" && len(s.copyTo) == 0 {
		return cli.Usagef("--dest-password-file is the password of a copy; give --copy-to as well")
	}
	s.backup.Copies = slices.Clone(inherited)
	for _, argument := range s.copyTo {
		location, err := absoluteStore(argument)
		switch {
		case argument == "":
			return cli.Usagef("the value of --copy-to is empty")
		case err != nil:
			return err
		case paths.SameStore(location, s.backup.Store()):
			return cli.Usagef("--copy-to %s is the store itself; give another place", argument)
		}
		settings := saved.Settings{{Key: "store", Value: location}}
		if s.old != nil && s.old.Copy(location) != nil {
			settings = s.old.Copy(location)
		}
		if s.destPasswordFile != "" {
			settings = append(settings.Without("password-file", "password-command"), saved.Setting{Key: "password-file", Value: paths.Absolute(s.destPasswordFile)})
		}
		s.backup.Copies = append(slices.DeleteFunc(s.backup.Copies, func(c saved.Settings) bool { return paths.SameStore(c.Store(), location) }), settings)
	}
	return nil
}

// prepareCopies opens or creates each copy, and notes its id.
func (s *setupRun) prepareCopies(ctx context.Context, ui *console.Console, store *versions.Store) error {
	copies, err := loadCopies(s.backup)
	if err != nil {
		return err
	}
	for i, c := range copies {
		settings := &s.backup.Copies[i]
		isNamed := slices.ContainsFunc(s.copyTo, func(argument string) bool { return paths.SameStore(argument, c.location) })
		if !isNamed && settings.StoreIDs() != nil {
			continue // It may be a drive that is kept elsewhere.
		}
		c.access.storeIDs = nil
		accept := func(dest *versions.Store) error {
			if !dest.Encrypted() && (!c.sharesPassword || store.Encrypted()) {
				return fmt.Errorf("%s is not encrypted, and a store cannot become so; copy to a new place", c.location)
			}
			if dest.Encrypted() && !c.access.namesPassword() {
				return cli.Usagef("%s is encrypted, and nobody types a password at night; give --dest-password-file", c.location)
			}
			*settings = withID(*settings, settings.StoreIDs(), dest)
			return nil
		}
		err := c.use(ctx, ui, s.access, accept)
		if errors.Is(err, versions.ErrNoStore) {
			err = s.createCopy(ctx, ui, c, settings.StoreIDs() != nil, store.Encrypted(), accept)
		}
		if err != nil {
			return fmt.Errorf("--copy-to: %w", err)
		}
	}
	return nil
}

func (s *setupRun) createCopy(ctx context.Context, ui *console.Console, c *savedCopy, isKnown, storeIsEncrypted bool, accept func(*versions.Store) error) error {
	if isKnown {
		return fmt.Errorf("%s has been set up before, but there is no store there now; plug its drive in, or start afresh by taking its store-id out of %s", c.location, s.old.File)
	}
	if err := checkParent(c.location); err != nil {
		return err
	}
	dest, err := (&destination{access: c.access}).create(ctx, ui, c.location, storeIsEncrypted || !c.sharesPassword)
	if err != nil {
		return err
	}
	return errors.Join(accept(dest), dest.Close())
}

// checkParent refuses a new store whose drive seems to be missing.
func checkParent(location string) error {
	if _, err := os.Stat(filepath.Dir(location)); versions.IsLocal(location) && errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("the folder above %s does not exist; mount its drive, or make that folder first", location)
	}
	return nil
}
