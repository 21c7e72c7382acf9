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

func systemctl(ctx context.Context, args ...string) error {
	ctx, cancel := context.WithTimeout(ctx, systemctlTimeout)
	defer cancel()
	output, err := exec.CommandContext(ctx, "systemctl", append([]string{"--user"}, args...)...).CombinedOutput()
	switch said := strings.TrimSpace(string(output)); {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		err = ctx.Err()
	case said != "":
		err = errors.New(said)
	}
	return fmt.Errorf("systemctl --user %s: %w", args[0], err)
}

// CheckSystemd returns why the user's systemd cannot be reached, if it cannot.
func CheckSystemd(ctx context.Context) error { return systemctl(ctx, "show-environment") }

// Start enables the units, and starts them afresh. It returns once the store is mounted.
func (u Units) Start(ctx context.Context) error {
	if err := systemctl(ctx, "daemon-reload"); err != nil {
		return err
	}
	_ = u.each(ctx, "reset-failed", mountService) // It fails for a unit that has never run.
	if err := u.each(ctx, "enable", enabledUnits...); err != nil {
		return err
	}
	return u.each(ctx, "restart", enabledUnits...)
}

// StartCommand is the shell command that does what Start does.
func (u Units) StartCommand() string {
	return "systemctl --user daemon-reload && systemctl --user enable --now " + strings.Join(u.names(enabledUnits...), " ")
}

// StartBackup starts a backup, and does not wait for it.
func (u Units) StartBackup(ctx context.Context) error {
	return systemctl(ctx, "start", "--no-block", u.Name+backupService)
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
	_ = systemctl(ctx, slices.Concat([]string{"clean", "--what=state"}, u.names(backupTimer, verifyTimer))...)
	if err := u.Remove(); err != nil {
		return err
	}
	return systemctl(ctx, "daemon-reload")
}

func (u Units) each(ctx context.Context, verb string, ends ...string) error {
	return systemctl(ctx, append([]string{verb}, u.names(ends...)...)...)
}
