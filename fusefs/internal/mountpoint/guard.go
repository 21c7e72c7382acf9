package mountpoint

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A guard is a second process that unmounts when the server is killed. The
// auto_unmount of fusermount3 will not do: root may not have that program, and it
// cannot tell when a killed server hangs. That happens when one of its threads is
// giving the kernel a notice that waits for an answer from the others.

const (
	dirVariable    = "YESTERFS_GUARD_DIR"
	deviceVariable = "YESTERFS_GUARD_DEVICE"
	// deathSignal does no harm to a guard that is still starting.
	deathSignal = syscall.SIGWINCH
)

// StartGuard runs a command that calls Guard, until done is closed or this process ends.
func (m Mount) StartGuard(command []string, done <-chan struct{}) error {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.Env = "/", []string{dirVariable + "=" + m.Dir, deviceVariable + "=" + m.Device, "PATH=" + os.Getenv("PATH")}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: deathSignal}
	lifeline, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	started := make(chan error)
	go func() {
		runtime.LockOSThread() // The signal is sent when this thread ends, not the process.
		err := cmd.Start()
		started <- err
		if err == nil {
			<-done
			lifeline.Close()
			_ = cmd.Wait() // With the mount gone, it has nothing to do.
		}
	}()
	return <-started
}

// Guard waits for the process that started it to end, and clears its mount if it is still there.
func Guard() error {
	m := Mount{Dir: os.Getenv(dirVariable), Device: os.Getenv(deviceVariable)}
	if m.Dir == "" {
		return errors.New("only a mount runs this command")
	}
	// What asks the whole session to end must not end the guard before its server.
	signal.Ignore(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	dying, gone := make(chan os.Signal, 1), make(chan struct{})
	signal.Notify(dying, deathSignal)
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // However it ends, the server has let go.
		close(gone)
	}()
	select {
	case <-gone:
	case <-dying:
		select {
		case <-gone:
		case <-time.After(patience / 8):
			return m.abort()
		}
	}
	defer lock(m.Dir)()
	return clearDead(m.Dir)
}

// abort unmounts a killed server that hangs, and frees it by failing every request.
func (m Mount) abort() error {
	defer lock(m.Dir)()
	_, number, _ := strings.Cut(m.Device, ":")
	_ = writeSetting("/sys/fs/fuse/connections/"+number+"/abort", 1) // Without that folder, only root's force aborts.
	if now, _, err := at(m.Dir); now.Device != m.Device {
		return err
	}
	if unix.Unmount(m.Dir, unix.MNT_FORCE|unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW) == nil {
		return nil
	}
	return detach(m.Dir, true)
}
