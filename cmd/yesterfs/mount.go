package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/fusefs"
	"github.com/yesterfs/yesterfs/versions"
)

// mountCacheSize is less than other readers get, since the kernel keeps what it has read too.
const mountCacheSize = 32 << 20

type mountFlags struct {
	foreground   bool
	allowOther   bool
	confineLinks bool
	wait         bool
	cacheSize    units.Size
	noExec       bool
	isDaemon     bool
	store        *storeFlags
}

func mountCommand() *cli.Command {
	return &cli.Command{
		Name:    "mount",
		Args:    "STORE MOUNTPOINT",
		Summary: "show every backup as a dated, read-only folder",
		About: `The mount has a folder for each day with a backup, and:

  latest         the newest backup
  points/        every backup, also several of one day
  checkpoints/   the backups that were given a name
  history/       each file as a folder of all its versions

The command returns once the mount is usable, and new backups appear in it by themselves. MOUNTPOINT is an empty folder, and is made if it is missing. Only you can look in, unless --allow-other is given.

A mount in the background writes its warnings to ~/.local/state/yesterfs/mount.log.`,
		Examples: []cli.Example{
			{Does: "Mount a store", Line: "yesterfs mount /srv/backups ~/Backups"},
			{Does: "Keep it mounted until Ctrl-C", Line: "yesterfs mount --foreground /srv/backups ~/Backups"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			m := new(mountFlags)
			flags.BoolVarP(&m.foreground, "foreground", "f", false, "stay until unmounted, and unmount on Ctrl-C or SIGTERM")
			flags.BoolVar(&m.allowOther, "allow-other", false, "let other users in, under the recorded permissions")
			flags.BoolVar(&m.confineLinks, "confine-links", false, "make symlinks that would leave their point lead into it")
			flags.Var(&m.cacheSize, "cache-size", fmt.Sprintf("keep up to `SIZE` of decoded data in memory (default %dM)", mountCacheSize>>20))
			flags.BoolVar(&m.wait, "wait", false, "keep trying until the store's drive or network is there")
			options := flags.StringArrayP("options", "o", nil, "take `OPTIONS` as in fstab, such as noexec,allow_other")
			flags.BoolVar(&m.isDaemon, daemonFlag, false, "report to the process that started this one")
			flags.Lookup(daemonFlag).Hidden = true
			m.store = addStoreFlags(flags, readsStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				if wanted, err := m.applyOptions(flags, *options); !wanted {
					return err
				}
				location, err := m.store.resolve(args[0])
				if err != nil {
					return err
				}
				return m.run(ctx, ui, location, args[1])
			}
		},
	}
}

func (m *mountFlags) run(ctx context.Context, ui *console.Console, location, dir string) error {
	ready := func() error {
		ui.Summaryf("Mounted %s on %s", location, dir)
		notifySystemd(daemon.SdNotifyReady + "\nSTATUS=Mounted")
		return nil
	}
	user := mountUser{ui: ui, password: m.store.options(ctx, ui).Password, ready: ready}
	switch {
	case m.isDaemon:
		return m.serveAsDaemon(ctx, location, dir)
	case m.foreground:
		return m.serve(ctx, user, location, dir)
	}
	return m.startDaemon(ctx, user, location, dir)
}

// mountUser is the way to whoever asked for the mount.
type mountUser struct {
	ui       *console.Console
	password func() ([]byte, error)
	ready    func() error
}

// serve mounts, and returns when the mount or ctx has ended.
func (m *mountFlags) serve(ctx context.Context, user mountUser, location, dir string) (err error) {
	if versions.IsLocal(location) {
		if location, err = filepath.Abs(location); err != nil {
			return err
		}
	}
	if err := fusefs.CheckMountPoint(dir, location); err != nil {
		return err
	}
	// The store's connection must outlast a signal, until the mount has gone.
	storeCtx, closeStore := context.WithCancel(context.WithoutCancel(ctx))
	defer closeStore()
	keepStore := context.AfterFunc(ctx, closeStore)
	store, err := m.openStore(storeCtx, user, location)
	if keepStore(); err != nil {
		if m.wait && ctx.Err() != nil {
			return nil // To be stopped while waiting is no failure.
		}
		return err
	}
	defer store.Close()
	self, err := os.Executable()
	if err != nil {
		return err
	}
	server, err := fusefs.Mount(store, dir, fusefs.Options{
		Location: location, AllowOther: m.allowOther, ConfineLinks: m.confineLinks, NoExec: m.noExec,
		Warn:         func(err error) { user.ui.Warnf("%v", err) },
		GuardCommand: []string{self, guardName},
	})
	if err != nil {
		return err
	}
	if err = user.ready(); err == nil {
		select {
		case <-ctx.Done():
		case <-server.Done():
		}
	}
	return errors.Join(err, server.Close())
}

func (m *mountFlags) openStore(ctx context.Context, user mountUser, location string) (*versions.Store, error) {
	opts := m.store.options(ctx, user.ui)
	opts.CacheSize = cmp.Or(int64(m.cacheSize), mountCacheSize)
	var passwordErr error
	opts.Password = func() (secret []byte, err error) {
		secret, passwordErr = user.password()
		return secret, passwordErr
	}
	pause := time.Second
	for said := ""; ; {
		store, err := versions.Open(ctx, location, opts)
		if err == nil || !m.wait || passwordErr != nil || ctx.Err() != nil || !mayAppear(location, err) {
			return store, err
		}
		if said != err.Error() {
			said = err.Error()
			user.ui.Warnf("waiting for the store: %v", err)
		}
		notifySystemd(fmt.Sprintf("STATUS=Waiting for the store\nEXTEND_TIMEOUT_USEC=%d", (10 * time.Minute).Microseconds()))
		select {
		case <-ctx.Done():
			return nil, err
		case <-time.After(pause):
		}
		if !versions.IsLocal(location) { // Spare the other side.
			pause = min(2*pause, time.Minute)
		}
	}
}

// mayAppear reports whether a store that did not open may only be late.
func mayAppear(location string, err error) bool {
	if versions.IsLocal(location) {
		// The folder under a drive that is not mounted yet is often closed to users.
		return errors.Is(err, versions.ErrNoStore) || errors.As(err, new(*fs.PathError)) && !errors.Is(err, versions.ErrDamaged)
	}
	return !errors.Is(err, versions.ErrWrongPassword) && exitCode(err) == exitFailed
}

func notifySystemd(state string) {
	_, _ = daemon.SdNotify(false, state) // If systemd waits in vain, it says so itself.
}

const guardName = "mount-guard"

func mountGuardCommand() *cli.Command {
	return &cli.Command{
		Name:    guardName,
		Summary: "clear a mount point when its server is killed",
		Hidden:  true,
		Setup: func(*pflag.FlagSet) cli.Run {
			return func(context.Context, *console.Console, []string) error { return fusefs.Guard() }
		},
	}
}
