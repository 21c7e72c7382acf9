package schedule

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/cmd/internal/paths"
)

// Units are the systemd user units of one store, whether they exist or not.
type Units struct {
	// Dir is the folder of the user's units.
	Dir string
	// Name starts the name of each unit.
	Name string
}

// The ends of the units' names.
const (
	backupService = "-backup.service"
	backupTimer   = "-backup.timer"
	verifyService = "-verify.service"
	verifyTimer   = "-verify.timer"
	mountService  = "-mount.service"
)

var (
	// The timers come first, so that they cannot start a service that was just stopped.
	allUnits     = []string{backupTimer, verifyTimer, mountService, backupService, verifyService}
	enabledUnits = allUnits[:3]
)

// UnitsOf returns the units of a store.
func UnitsOf(store string) (Units, error) {
	config, err := paths.Config()
	return Units{Dir: filepath.Join(config, "systemd", "user"), Name: name(store)}, err
}

func (u Units) names(ends ...string) []string {
	names := make([]string, len(ends))
	for i, end := range ends {
		names[i] = u.Name + end
	}
	return names
}

func (u Units) path(end string) string { return filepath.Join(u.Dir, u.Name+end) }

// Exist reports whether any of the units has been written.
func (u Units) Exist() bool {
	for _, end := range allUnits {
		if _, err := os.Lstat(u.path(end)); err == nil {
			return true
		}
	}
	return false
}

// MountOwner returns the Name of the units, of any store, that mount on dir, or "".
func (u Units) MountOwner(dir string) string {
	entries, _ := os.ReadDir(u.Dir) // Without the folder there are no units.
	for _, entry := range entries {
		owner, isMount := strings.CutSuffix(entry.Name(), mountService)
		if !isMount || !strings.HasPrefix(owner, "yesterfs-") {
			continue
		}
		content, err := os.ReadFile(filepath.Join(u.Dir, entry.Name()))
		if err == nil && strings.Contains(string(content), mountPointLine(dir)) {
			return owner
		}
	}
	return ""
}

// mountPointLine is a setting that systemd ignores.
func mountPointLine(dir string) string { return "\nX-MountPoint=" + unitWord(paths.Real(dir)) + "\n" }

// Write writes the units for a plan, in place of any earlier ones.
func (u Units) Write(p *Plan) error {
	for end, text := range u.texts(p) {
		const header = "# Written by `yesterfs setup`, which replaces this file when it is run again.\n" +
			"# Changes made with `systemctl --user edit` are kept.\n"
		if err := paths.WriteFile(u.path(end), []byte(header+text)); err != nil {
			return fmt.Errorf("cannot write the units: %w", err)
		}
	}
	return nil
}

// Remove deletes the units and the links that enable them.
func (u Units) Remove() error {
	var errs []error
	for _, unit := range u.names(allUnits...) {
		for _, folder := range []string{"timers.target.wants", "default.target.wants", ""} {
			errs = append(errs, paths.RemoveFile(filepath.Join(u.Dir, folder, unit)))
		}
	}
	return errors.Join(errs...)
}

func (u Units) texts(p *Plan) map[string]string {
	var environment string
	for _, setting := range p.Environment {
		environment += "Environment=" + unitWord(setting) + "\n"
	}
	backup := unitText(fmt.Sprintf("Back up %s to %s", p.Source, p.Store))
	verify := unitText("Verify the backups in " + p.Store)
	mount := unitText(fmt.Sprintf("Show the backups in %s at %s", p.Store, p.MountPoint))
	end := func(job Job) string { return unitCommand(slices.Concat(p.End, []string{string(job), p.Store})) }
	return map[string]string{
		backupService: fmt.Sprintf(jobUnit, backup, "", environment, unitCommand(p.Backup), end(Backup)),
		verifyService: fmt.Sprintf(jobUnit, verify, "After="+u.Name+backupService+"\n", environment, unitCommand(p.Verify), end(Verify)),
		backupTimer:   fmt.Sprintf(timerUnit, backup, p.When.systemd),
		verifyTimer:   fmt.Sprintf(timerUnit, verify, monthly.systemd),
		mountService:  fmt.Sprintf(mountUnit, mount, mountPointLine(p.MountPoint), environment, unitCommand(p.Mount)),
	}
}

const jobUnit = `[Unit]
Description=%s
%s
[Service]
Type=oneshot
%sExecStart=%s
ExecStopPost=-%s
# 3 means that the work is done, and some files are named in warnings.
SuccessExitStatus=3
SyslogIdentifier=yesterfs
Nice=19
CPUSchedulingPolicy=batch
IOSchedulingClass=idle
`

const timerUnit = `[Unit]
Description=%s

[Timer]
OnCalendar=%s
AccuracySec=1s
Persistent=true

[Install]
WantedBy=timers.target
`

// No sandboxing suits the mount: fusermount3 is setuid, and in a private mount
// namespace nobody would see it.
const mountUnit = `[Unit]
Description=%s%s# The login must not wait for a drive that is not plugged in.
After=default.target
StartLimitIntervalSec=10min
StartLimitBurst=20

[Service]
Type=notify
%sExecStart=%s
TimeoutStartSec=infinity
TimeoutStopSec=20
Restart=on-failure
RestartSec=5
SyslogIdentifier=yesterfs

[Install]
WantedBy=default.target
`
