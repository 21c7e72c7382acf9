package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/paths"
	"github.com/yesterfs/yesterfs/fusefs"
	"github.com/yesterfs/yesterfs/versions"
)

// prepare refuses now what would otherwise fail at night. Only then does it make the
// mount point and the store, whose id it notes. It returns the store's number of points.
func (s *setupRun) prepare(ctx context.Context, ui *console.Console) (int, error) {
	location, mountPoint := s.backup.Store(), s.backup.MountPoint()
	opts := s.access.options(ctx, ui)
	opts.Password = func() ([]byte, error) { return s.unattendedPassword(ctx, ui) }
	if err := s.checkOrder(); err != nil {
		return 0, err
	}
	if err := s.checkSource(ctx, ui, opts); err != nil {
		return 0, s.access.explain(err, location)
	}
	if err := s.checkMountPoint(); err != nil {
		return 0, err
	}
	opts.NoParity = s.noParity
	store, err := versions.Open(ctx, location, opts)
	if errors.Is(err, versions.ErrNoStore) {
		store, err = s.createStore(ctx, ui, opts)
	}
	if err != nil {
		return 0, s.access.explain(err, location)
	}
	defer store.Close()
	if s.access.namesPassword() && !store.Encrypted() {
		return 0, fmt.Errorf("%s is not encrypted, and cannot become so; leave the password out, or choose a new store", location)
	}
	if err := makeMountPoint(mountPoint); err != nil {
		return 0, err
	}
	var oldIDs []string
	if s.old != nil {
		oldIDs = s.old.StoreIDs()
	}
	s.backup.Settings = withID(s.backup.Settings, oldIDs, store)
	if err := s.prepareCopies(ctx, ui, store); err != nil {
		return 0, err
	}
	points, err := store.Points(ctx)
	return len(points), err
}

const setupSwapped = "the arguments may be swapped; the order is SOURCE STORE MOUNTPOINT"

// checkOrder refuses a store that stands where none belongs.
func (s *setupRun) checkOrder() error {
	switch source, mountPoint := s.backup.Source(), s.backup.MountPoint(); {
	case versions.IsStore(source):
		return fmt.Errorf("the source %s is itself a store, so %s", source, setupSwapped)
	case fusefs.StoreOn(mountPoint) == "" && versions.IsStore(mountPoint):
		return fmt.Errorf("the mount point %s is a store, so %s", mountPoint, setupSwapped)
	}
	return nil
}

// checkFilesLast refuses a file that only this run can read, such as <(command). As
// /dev/stdin is empty at night, its rules would be dropped without a word.
func (s *setupRun) checkFilesLast() error {
	paths := []string{s.access.passwordFile, s.destPasswordFile}
	for _, e := range s.source.excludes {
		if e.isFile {
			paths = append(paths, e.text)
		}
	}
	for _, path := range paths {
		info, err := os.Stat(path) // One that is missing is reported when it is read.
		isStream := err == nil && info.Mode()&(fs.ModeNamedPipe|fs.ModeSocket|fs.ModeCharDevice) != 0
		if isStream || path == "/dev/stdin" || strings.HasPrefix(path, "/dev/fd/") || strings.HasPrefix(path, "/proc/self/") {
			return cli.Usagef("%s cannot be read again at night; save what it holds in a file, and name that", path)
		}
	}
	return nil
}

// unattendedPassword takes the password only from where a scheduled run can.
func (s *setupRun) unattendedPassword(ctx context.Context, ui *console.Console) ([]byte, error) {
	if !s.access.namesPassword() {
		return nil, cli.Usagef("the store is encrypted, and nobody types a password at night; give --password-file or --password-command")
	}
	s.access.unattendedWait = s.passwordWait()
	secret, err := s.access.password(ctx, ui, false)
	if program, rest, _ := strings.Cut(strings.TrimSpace(s.access.passwordCommand), " "); err == nil {
		if program = filepath.Base(program); (program == "echo" || program == "printf") && strings.Contains(rest, string(secret)) {
			return nil, cli.Usagef("that --password-command spells the password out, for every user of this machine to see; use --password-file")
		}
	}
	return secret, err
}

// checkSource rehearses a backup that leaves every file out, and so takes no time.
func (s *setupRun) checkSource(ctx context.Context, ui *console.Console, opts versions.Options) error {
	source, how := s.backup.Source(), versions.BackupOptions{DryRun: true, AllowEmpty: true}
	if err := s.source.apply(ui, source, &how); err != nil {
		return err
	}
	if _, err := os.Stat(source); errors.Is(err, fs.ErrNotExist) && s.before != "" {
		ui.Notef("note: %s does not exist now, so the --before command has to make it.", source)
		return nil
	}
	how.Exclude = append(how.Exclude, "*")
	for _, path := range how.Only {
		if _, err := os.Lstat(filepath.Join(source, path)); errors.Is(err, fs.ErrNotExist) && !filepath.IsAbs(path) {
			ui.Warnf("--only %s: there is no such path in %s now", path, source)
		}
	}
	_, err := versions.Backup(ctx, source, s.backup.Store(), opts, how)
	if errors.Is(err, versions.ErrOtherSource) {
		return fmt.Errorf("%w\nthat option belongs to `yesterfs backup` and `yesterfs run`: run one of them by hand, then setup again", err)
	}
	return err
}

func (s *setupRun) checkMountPoint() error {
	mountPoint := s.backup.MountPoint()
	switch owner := s.units.MountOwner(mountPoint); owner {
	case s.units.Name, s.installedUnits().Name:
		return nil // It may be mounted now, by the unit that is being replaced.
	case "":
		if mounted := fusefs.StoreOn(mountPoint); mounted != "" && s.old != nil && paths.SameStore(mounted, s.backup.Store()) && !s.units.Exist() {
			return nil // The autostart entry has mounted it.
		}
		return fusefs.CheckMountPoint(mountPoint, s.backup.Store())
	default:
		return fmt.Errorf("%s is the mount point of another store, with the units %s-*; choose another folder, or run setup --remove for that store", mountPoint, owner)
	}
}

func makeMountPoint(dir string) error {
	if _, err := os.Lstat(dir); !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return fmt.Errorf("cannot make the mount point: %w; choose a folder of your own", err)
	}
	return nil
}

func (s *setupRun) createStore(ctx context.Context, ui *console.Console, opts versions.Options) (*versions.Store, error) {
	location := s.backup.Store()
	// Neither case may leave a new store on the disk that holds the drive's mount point.
	if s.units.Exist() || s.old != nil && s.old.StoreIDs() != nil {
		return nil, fmt.Errorf("%s has been set up before, but there is no store there now; plug its drive in, or start afresh with `yesterfs init`", location)
	}
	if err := checkParent(location); err != nil {
		return nil, err
	}
	if s.access.namesPassword() && !s.encrypt {
		return nil, cli.Usagef("a password was given, but a new store is encrypted only with --encrypt")
	}
	if s.encrypt {
		if _, err := opts.Password(); err != nil {
			return nil, err
		}
	}
	if err := makeMountPoint(s.backup.MountPoint()); err != nil {
		return nil, err
	}
	store, err := versions.Init(ctx, location, s.encrypt, opts)
	switch {
	case err != nil:
	case s.encrypt:
		ui.Notef("Created the encrypted store %s. Keep its password somewhere else too: nothing can replace it.", location)
	default:
		ui.Notef("Created the store %s, not encrypted.", location)
	}
	return store, err
}
