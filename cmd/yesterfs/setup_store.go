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
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/fusefs"
	"github.com/yesterfs/yesterfs/versions"
)

// prepare refuses now what would otherwise fail at night. Only then does it make the
// mount point and the store. It returns the store's number of points.
func (s *setupRun) prepare(ctx context.Context, ui *console.Console, plan *schedule.Plan, units schedule.Units) (int, error) {
	opts := s.access.options(ctx, ui)
	opts.Password = func() ([]byte, error) { return s.unattendedPassword(ctx, ui) }
	if err := s.checkSource(ctx, ui, plan, opts); err != nil {
		return 0, s.access.explain(err, plan.Store)
	}
	if err := checkSetupMountPoint(plan, units); err != nil {
		return 0, err
	}
	store, err := versions.Open(ctx, plan.Store, opts)
	if errors.Is(err, versions.ErrNoStore) {
		store, err = s.createStore(ctx, ui, plan, units, opts)
	}
	if err != nil {
		return 0, s.access.explain(err, plan.Store)
	}
	defer store.Close()
	if s.access.namesPassword() && !store.Encrypted() {
		return 0, fmt.Errorf("%s is not encrypted, and cannot become so; leave the password out, or choose a new store", plan.Store)
	}
	if err := makeMountPoint(plan.MountPoint); err != nil {
		return 0, err
	}
	points, err := store.Points(ctx)
	return len(points), err
}

const setupSwapped = "the arguments may be swapped; the order is SOURCE STORE MOUNTPOINT"

// explainOrder replaces a failure of prepare if a store stands where none belongs.
func explainOrder(err error, plan *schedule.Plan) error {
	switch {
	case err == nil:
	case looksLikeStore(plan.MountPoint):
		return fmt.Errorf("the mount point %s looks like a store, so %s", plan.MountPoint, setupSwapped)
	case strings.HasSuffix(err.Error(), "the order is SOURCE STORE"): // as backup puts it
		return fmt.Errorf("%w MOUNTPOINT", err)
	}
	return err
}

func looksLikeStore(dir string) bool {
	_, err := os.Lstat(filepath.Join(dir, "config"))
	return err == nil && isFolder(filepath.Join(dir, "log"))
}

// checkFilesLast refuses a file that only this run can read, such as <(command). As
// /dev/stdin is empty at night, its rules would be dropped without a word.
func (s *setupRun) checkFilesLast() error {
	paths := []string{s.access.passwordFile}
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
func (s *setupRun) checkSource(ctx context.Context, ui *console.Console, plan *schedule.Plan, opts versions.Options) error {
	patterns, err := s.source.patterns(ui, plan.Source)
	if err != nil {
		return err
	}
	_, err = versions.Backup(ctx, plan.Source, plan.Store, opts, versions.BackupOptions{DryRun: true, AllowEmpty: true, Exclude: append(patterns, "*")})
	if err != nil && strings.Contains(err.Error(), "--source-moved") {
		return fmt.Errorf("%w\nthat option belongs to `yesterfs backup`: run it once by hand, then setup again", err)
	}
	return err
}

func checkSetupMountPoint(plan *schedule.Plan, units schedule.Units) error {
	switch owner := units.MountOwner(plan.MountPoint); owner {
	case units.Name:
		return nil // It may be mounted now, by the unit that is being replaced.
	case "":
		return fusefs.CheckMountPoint(plan.MountPoint, plan.Store)
	default:
		return fmt.Errorf("%s is the mount point of another store, with the units %s-*; choose another folder, or run setup --remove for that store", plan.MountPoint, owner)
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

func (s *setupRun) createStore(ctx context.Context, ui *console.Console, plan *schedule.Plan, units schedule.Units, opts versions.Options) (*versions.Store, error) {
	// Neither case may leave a new store on the disk that holds the drive's mount point.
	if units.Exist() {
		return nil, fmt.Errorf("%s has been set up before, but there is no store there now; plug its drive in, or start afresh with `yesterfs init`", plan.Store)
	}
	if versions.IsLocal(plan.Store) {
		if _, err := os.Stat(filepath.Dir(plan.Store)); errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("the folder above %s does not exist; mount its drive, or make that folder first", plan.Store)
		}
	}
	if s.access.namesPassword() && !s.encrypt {
		return nil, cli.Usagef("a password was given, but a new store is encrypted only with --encrypt")
	}
	if s.encrypt {
		if _, err := opts.Password(); err != nil {
			return nil, err
		}
	}
	if err := makeMountPoint(plan.MountPoint); err != nil {
		return nil, err
	}
	store, err := versions.Init(ctx, plan.Store, s.encrypt, opts)
	switch {
	case err != nil:
	case s.encrypt:
		ui.Notef("Created the encrypted store %s. Keep its password somewhere else too: nothing can replace it.", plan.Store)
	default:
		ui.Notef("Created the store %s, not encrypted.", plan.Store)
	}
	return store, err
}
