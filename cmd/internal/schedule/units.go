package schedule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/yesterfs/yesterfs/cmd/internal/paths"
	"github.com/yesterfs/yesterfs/versions"
)

// Units are the systemd units of one store, whether they exist or not.
type Units struct {
	// System is set for the machine's units, which run as root and need no login.
	System bool
	// Dir is the folder of the units.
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
	driveService  = "-drive.service" // only where a store lies on a drive of its own
)

// allUnits has the timers first, so that they cannot start a service that was just stopped.
var allUnits = []string{backupTimer, verifyTimer, driveService, mountService, backupService, verifyService}

// UnitsOf returns the units of a store.
func UnitsOf(store string, system bool) (Units, error) {
	if system {
		return Units{System: true, Dir: "/etc/systemd/system", Name: name(store)}, nil
	}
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

// neighbours returns the units of every store that has some in the same folder.
func (u Units) neighbours() (all []Units) {
	entries, _ := os.ReadDir(u.Dir) // Without the folder there are no units.
	for _, entry := range entries {
		if name, isMount := strings.CutSuffix(entry.Name(), mountService); isMount && strings.HasPrefix(name, "yesterfs-") {
			all = append(all, Units{u.System, u.Dir, name})
		}
	}
	return all
}

// MountOwner returns the Name of the units, of any store, that mount on dir, or "".
func (u Units) MountOwner(dir string) string {
	for _, other := range u.neighbours() {
		if slices.Contains(other.settings(mountService, mountPointKey), unitWord(paths.Real(dir))) {
			return other.Name
		}
	}
	return ""
}

// mountPointKey is a setting that systemd ignores.
const mountPointKey = "X-MountPoint"

// mountSettings returns what decides the mount, which neither the program's own path
// nor PATH does: those differ from shell to shell.
func (u Units) mountSettings() []string {
	command := u.command(mountService)
	environment := slices.DeleteFunc(u.settings(mountService, "Environment"), func(setting string) bool { return strings.HasPrefix(setting, `"PATH=`) })
	return append(slices.Sorted(slices.Values(environment)), command[slices.Index(command, "mount")+1:]...)
}

// Write writes the units for a plan, in place of any earlier ones, and reports
// whether the mount differs from theirs.
func (u Units) Write(ctx context.Context, p *Plan) (mountChanged bool, err error) {
	mountBefore, texts := u.mountSettings(), u.texts(ctx, p)
	if !slices.Equal(u.settings(driveService, "WantedBy"), u.driveTriggers(p)) { // The links that enable it are stale.
		err = u.remove(driveService)
	}
	for end, text := range texts {
		const header = "# Written by `yesterfs setup`, which replaces this file when it is run again.\n" +
			"# Changes made with `systemctl edit` are kept.\n"
		err = cmp.Or(err, paths.WriteFile(u.path(end), []byte(header+text)))
		if u.System { // systemd shows any user its settings, and warns of a file that does not.
			err = cmp.Or(err, os.Chmod(u.path(end), 0o644))
		}
	}
	if err != nil {
		return false, fmt.Errorf("cannot write the units: %w", err)
	}
	return !slices.Equal(mountBefore, u.mountSettings()), nil
}

// Remove deletes the units and the links that enable them.
func (u Units) Remove() error { return u.remove(allUnits...) }

func (u Units) remove(ends ...string) error {
	var errs []error
	entries, _ := os.ReadDir(u.Dir) // Without the folder there are no units.
	for _, unit := range u.names(ends...) {
		for _, entry := range entries {
			folder := filepath.Join(u.Dir, entry.Name())
			if strings.HasSuffix(folder, ".wants") {
				errs = append(errs, paths.RemoveFile(filepath.Join(folder, unit)))
			}
			if strings.HasSuffix(folder, ".mount.wants") {
				_ = os.Remove(folder) // It stays if other units are wanted too.
			}
		}
		errs = append(errs, paths.RemoveFile(filepath.Join(u.Dir, unit)))
	}
	return errors.Join(errs...)
}

// startTarget is what systemd reaches at login, or at the machine's start.
func (u Units) startTarget() string {
	if u.System {
		return "multi-user.target"
	}
	return "default.target"
}

// driveTriggers returns the units whose start may mean that a drive has arrived.
func (u Units) driveTriggers(p *Plan) []string {
	drives := u.driveUnits(append([]string{p.Store}, p.Copies...))
	// The drive of a copy that is unplugged now cannot be told, and so stays as it was.
	if slices.ContainsFunc(p.Copies, func(location string) bool { return versions.IsLocal(location) && !versions.IsStore(location) }) {
		drives = append(drives, u.settings(driveService, "WantedBy")...)
	}
	if drives == nil {
		return nil
	}
	drives = append(drives, u.startTarget()) // A drive may be there before systemd is.
	slices.Sort(drives)
	return slices.Compact(drives)
}

func (u Units) texts(ctx context.Context, p *Plan) map[string]string {
	var environment string
	if u.System {
		environment = "User=root\n" // This sets HOME, where ssh and the cache are looked for.
	}
	for _, setting := range p.Environment {
		environment += "Environment=" + unitWord(setting) + "\n"
	}
	backup := unitText(fmt.Sprintf("Back up %s to %s", p.Source, p.Store))
	verify := unitText("Verify the backups in " + p.Store)
	mount := unitText(fmt.Sprintf("Show the backups in %s at %s", p.Store, p.MountPoint))
	end := func(job Job) string { return unitCommand(slices.Concat(p.End, []string{string(job), p.Store})) }
	when := p.When.systemd
	for _, makeUp := range p.When.makeUps(ctx, time.Now()) {
		when += "\n# On this day the clock skips that time.\nOnCalendar=" + makeUp
	}
	texts := map[string]string{
		backupService: fmt.Sprintf(jobUnit, backup, "", environment, unitCommand(p.Backup), end(Backup)),
		verifyService: fmt.Sprintf(jobUnit, verify, "After="+u.Name+backupService+"\n", environment, unitCommand(p.Verify), end(Verify)),
		backupTimer:   fmt.Sprintf(timerUnit, backup, when),
		verifyTimer:   fmt.Sprintf(timerUnit, verify, monthly.systemd),
		mountService: fmt.Sprintf(mountUnit, mount, mountPointKey+"="+unitWord(paths.Real(p.MountPoint)),
			u.startTarget(), environment, unitCommand(p.Mount)),
	}
	if triggers := u.driveTriggers(p); triggers != nil {
		// A backup is due exactly if the last one has failed: a timer makes up for every missed night.
		due := []string{"test", "-e", RecordsOf(p.Store, u.System).Failure(Backup).path}
		if versions.IsLocal(p.Store) {
			due = append(due, "-a", "-e", filepath.Join(p.Store, "config"))
		}
		texts[driveService] = fmt.Sprintf(driveUnit, u.Name+mountService, unitCommand(due),
			unitCommand(u.Command("systemctl", "start", "--no-block", u.Name+backupService)), strings.Join(triggers, "\nWantedBy="))
	}
	return texts
}

const driveUnit = `[Unit]
Description=Start a backup that is due when its drive is plugged in
Wants=%s

[Service]
Type=oneshot
ExecCondition=%s
ExecStart=%s

[Install]
WantedBy=%s
`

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
Description=%s
%s
# The login must not wait for a drive that is not plugged in.
After=%[3]s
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
WantedBy=%[3]s
`
