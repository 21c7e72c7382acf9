package schedule

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// systemctlTimeout is long enough for a mount to fetch the index of a remote store.
const systemctlTimeout = 2 * time.Minute

// Command returns a command line of systemctl or journalctl for the systemd that has the units.
func (u Units) Command(program string, args ...string) []string {
	if u.System {
		return append([]string{program}, args...)
	}
	return append([]string{program, "--user"}, args...)
}

func (u Units) systemctl(ctx context.Context, args ...string) error {
	ctx, cancel := context.WithTimeout(ctx, systemctlTimeout)
	defer cancel()
	words := u.Command("systemctl", args...)
	output, err := exec.CommandContext(ctx, words[0], words[1:]...).CombinedOutput()
	switch said := strings.TrimSpace(string(output)); {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		err = ctx.Err()
	case said != "":
		err = errors.New(said)
	}
	return fmt.Errorf("%s: %w", ShellCommand(u.Command("systemctl", args[0])...), err)
}

// CheckSystemd returns why the systemd for the units cannot be reached, if it cannot.
func (u Units) CheckSystemd(ctx context.Context) error { return u.systemctl(ctx, "show-environment") }

// Start enables the units, and starts them. It returns once the store is mounted. A mount
// that has not changed is left alone, since windows and shells may be open in it.
func (u Units) Start(ctx context.Context, mountChanged bool) error {
	if err := u.systemctl(ctx, "daemon-reload"); err != nil {
		return err
	}
	_ = u.each(ctx, "reset-failed", mountService) // It fails for a unit that has never run.
	if err := u.each(ctx, "enable", u.enabled()...); err != nil {
		return err
	}
	if mountChanged {
		return u.each(ctx, "restart", backupTimer, verifyTimer, mountService)
	}
	if err := u.each(ctx, "restart", backupTimer, verifyTimer); err != nil {
		return err
	}
	return u.each(ctx, "start", mountService)
}

// enabled returns the ends of the units that are enabled.
func (u Units) enabled() []string {
	if u.settings(driveService, "WantedBy") == nil {
		return []string{backupTimer, verifyTimer, mountService}
	}
	return []string{backupTimer, verifyTimer, mountService, driveService}
}

// StartCommand is the shell command that does what Start does.
func (u Units) StartCommand() string {
	return ShellCommand(u.Command("systemctl", "daemon-reload")...) + " && " +
		ShellCommand(append(u.Command("systemctl", "enable", "--now"), u.names(u.enabled()...)...)...)
}

// StartBackup starts a backup, and does not wait for it.
func (u Units) StartBackup(ctx context.Context) error {
	return u.systemctl(ctx, "start", "--no-block", u.Name+backupService)
}

// StopAndRemove ends whatever is running, and makes systemd forget the units.
func (u Units) StopAndRemove(ctx context.Context) error {
	for _, end := range allUnits {
		// A unit that systemd has not loaded cannot be stopped, and need not be.
		if err := u.each(ctx, "stop", end); err != nil && u.each(ctx, "is-active", end) == nil {
			return err
		}
	}
	_ = u.each(ctx, "reset-failed", allUnits...) // Most of them have not failed.
	// This only drops the time of the last run, and older versions of systemd lack it.
	_ = u.systemctl(ctx, slices.Concat([]string{"clean", "--what=state"}, u.names(backupTimer, verifyTimer))...)
	if err := u.Remove(); err != nil {
		return err
	}
	return u.systemctl(ctx, "daemon-reload")
}

func (u Units) each(ctx context.Context, verb string, ends ...string) error {
	return u.systemctl(ctx, append([]string{verb}, u.names(ends...)...)...)
}
