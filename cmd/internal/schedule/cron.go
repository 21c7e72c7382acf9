package schedule

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/cmd/internal/paths"
)

// maxCronCommand is what Vixie cron and its descendants accept.
const maxCronCommand = 998

// Fallback is what does the work of the units where there is no systemd.
type Fallback struct {
	CronLines []string
	// Autostart is the text of a desktop entry, to be saved at AutostartPath.
	Autostart, AutostartPath string
}

// Fallback returns the cron lines and the autostart entry for a plan.
func (p *Plan) Fallback() (Fallback, error) {
	if p.When.cron == "" {
		return Fallback{}, errors.New("cron cannot follow that schedule; give hourly, daily, weekly or a time such as 02:30")
	}
	for _, word := range slices.Concat(p.Environment, p.Backup, p.Mount) {
		if !isPrintable(word) {
			return Fallback{}, fmt.Errorf("a line for cron cannot hold %q; use a symlink with a plainer name", word)
		}
	}
	config, err := paths.Config()
	if err != nil {
		return Fallback{}, err
	}
	mount := p.Mount
	if strings.Contains(mount[0], "=") { // env would take it for a setting.
		mount = throughShell(mount)
	}
	f := Fallback{
		AutostartPath: filepath.Join(config, "autostart", name(p.Store)+".desktop"),
		Autostart: "[Desktop Entry]\nType=Application\nName=yesterfs\nComment=Show the backups as dated folders\nExec=" +
			desktopCommand(slices.Concat([]string{"env"}, p.Environment, mount)),
	}

	prefix := append([]string{"env"}, p.Environment...)
	if dir := os.Getenv("XDG_RUNTIME_DIR"); filepath.IsAbs(dir) && isPrintable(dir) { // the way to the desktop's notifications
		prefix = append(prefix, "XDG_RUNTIME_DIR="+dir)
	}
	prefix = append(prefix, "nice", "-n", "19")
	if _, err := exec.LookPath("ionice"); err == nil {
		prefix = append(prefix, "ionice", "-t", "-c", "3")
	}
	for _, job := range []struct {
		when  Calendar
		words []string
	}{{p.When, p.Backup}, {monthly, p.Verify}} {
		// cron mails whatever is printed, and so must see only warnings and errors.
		command := cronCommand(slices.Concat(prefix, job.words)) + " >/dev/null"
		if len(command) > maxCronCommand {
			return Fallback{}, fmt.Errorf("the line for cron would be longer than its %d bytes; shorten PATH", maxCronCommand)
		}
		f.CronLines = append(f.CronLines, job.when.cron+" "+command)
	}
	return f, nil
}
