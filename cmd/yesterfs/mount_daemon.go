package main

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/password"
)

// A mount in the background is this program run again, with daemonFlag and a socket
// to its parent as descriptor 3. Until the mount is usable the parent stays, shows
// its warnings and fetches the password for it.
const (
	daemonFlag   = "daemon"
	daemonSocket = 3
)

// daemonMessage is what the daemon says to its parent.
type daemonMessage struct {
	Kind daemonMessageKind
	Text string
	Exit int // of a failure
}

type daemonMessageKind int

const (
	daemonWarns daemonMessageKind = iota
	daemonNeedsPassword
	daemonReady
	daemonFailed
)

func (m *mountFlags) startDaemon(ctx context.Context, user mountUser, location, dir string) error {
	cmd, err := m.daemonCommand(location, dir)
	if err != nil {
		return err
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "daemon"), os.NewFile(uintptr(pair[1]), "parent")
	defer ours.Close()
	keepDescriptorsFromChildren()
	cmd.ExtraFiles = []*os.File{theirs}
	err = cmd.Start()
	theirs.Close()
	if err != nil {
		return fmt.Errorf("cannot start the mount's process: %w", err)
	}
	stop := func() { _ = cmd.Process.Signal(unix.SIGTERM) } // It may have ended.
	defer context.AfterFunc(ctx, stop)()
	if err := attendDaemon(ours, user); err != nil {
		stop()
		ours.Close()
		if ended := cmd.Wait(); errors.Is(err, errDaemonGone) && ended != nil {
			err = fmt.Errorf("%w (%w); run it with --foreground to see why", err, ended)
		}
		return err
	}
	return user.ready()
}

func (m *mountFlags) daemonCommand(location, dir string) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	// The parent fetches the password, and a command for that may hold a secret.
	words, err := m.store.arguments()
	words = slices.DeleteFunc(words, func(word string) bool { return strings.HasPrefix(word, "--password-") })
	for word, given := range map[string]bool{
		"--allow-other": m.allowOther, "--confine-links": m.confineLinks, "--wait": m.wait,
		"--options=noexec": m.noExec, "--cache-size=" + m.cacheSize.String(): m.cacheSize != 0,
	} {
		if given {
			words = append(words, word)
		}
	}
	cmd := exec.Command(self, slices.Concat([]string{"mount", "--" + daemonFlag}, words, []string{"--", location, dir})...)
	cmd.Env = environmentWithout(password.Variable, "NOTIFY_SOCKET")
	return cmd, err
}

// environmentWithout returns this process's environment for another, less some variables.
func environmentWithout(names ...string) []string {
	return slices.DeleteFunc(os.Environ(), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return slices.Contains(names, name)
	})
}

// keepDescriptorsFromChildren spares whoever waits for the end of a pipe that this process inherited.
func keepDescriptorsFromChildren() {
	open, _ := os.ReadDir("/proc/self/fd") // Without /proc the mount fails, and says so.
	for _, entry := range open {
		var fd int
		if _, err := fmt.Sscan(entry.Name(), &fd); err == nil && fd > unix.Stderr {
			unix.CloseOnExec(fd)
		}
	}
}

var errDaemonGone = errors.New("the mount's process ended before the mount was usable")

// attendDaemon returns nil when the mount is usable.
func attendDaemon(socket *os.File, user mountUser) error {
	from, to := gob.NewDecoder(socket), gob.NewEncoder(socket)
	for {
		var message daemonMessage
		if from.Decode(&message) != nil {
			return errDaemonGone
		}
		switch message.Kind {
		case daemonWarns:
			fmt.Fprint(user.ui.Stderr(), message.Text)
		case daemonNeedsPassword:
			secret, err := user.password()
			if err != nil {
				return err
			}
			if to.Encode(secret) != nil {
				return errDaemonGone
			}
		case daemonReady:
			return nil
		case daemonFailed:
			switch message.Exit {
			case exitUsage:
				return cli.Usagef("%s", message.Text)
			case exitDamaged:
				return damagef("%s", message.Text)
			}
			return errors.New(message.Text)
		}
	}
}

// daemonLink is the daemon's side: the socket at first, and then the log.
type daemonLink struct {
	dir  string
	from *gob.Decoder

	mu sync.Mutex
	to *gob.Encoder // nil once the parent has left
}

func (m *mountFlags) serveAsDaemon(ctx context.Context, location, dir string) error {
	if _, err := unix.Getsockname(daemonSocket); err != nil {
		return cli.Usagef("--%s is for the program's own use; leave it out", daemonFlag)
	}
	unix.CloseOnExec(daemonSocket)
	socket := os.NewFile(daemonSocket, "parent")
	defer socket.Close()
	shown, _ := filepath.Abs(dir) // It only labels the lines of the log.
	link := &daemonLink{dir: shown, from: gob.NewDecoder(socket), to: gob.NewEncoder(socket)}
	err := m.serve(ctx, mountUser{ui: console.New(link, link), password: link.password, ready: link.ready}, location, dir)
	if err != nil && link.send(daemonMessage{Kind: daemonFailed, Text: err.Error(), Exit: exitCode(err)}) != nil {
		console.New(link, link).Error(err)
	}
	return err
}

func (l *daemonLink) send(message daemonMessage) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.to == nil {
		return os.ErrClosed
	}
	err := l.to.Encode(message)
	if message.Kind == daemonReady {
		l.to = nil
	}
	return err
}

func (l *daemonLink) password() (secret []byte, err error) {
	if err = l.send(daemonMessage{Kind: daemonNeedsPassword}); err == nil {
		err = l.from.Decode(&secret)
	}
	return secret, err
}

// ready leaves the terminal, which ssh may have needed until now, and the working folder.
func (l *daemonLink) ready() error {
	_, err := unix.Setsid()
	if err := errors.Join(err, os.Chdir("/")); err != nil {
		return fmt.Errorf("cannot go into the background: %w", err)
	}
	return l.send(daemonMessage{Kind: daemonReady})
}

// Write takes one line from the console.
func (l *daemonLink) Write(line []byte) (int, error) {
	if l.send(daemonMessage{Kind: daemonWarns, Text: string(line)}) == nil {
		return len(line), nil
	}
	return len(line), appendToMountLog(fmt.Sprintf("%s %s: %s", time.Now().Format(time.RFC3339), console.Escape(l.dir), line))
}

// maxMountLog is the size at which the log is put aside, in place of the one before.
const maxMountLog = 1 << 20

func appendToMountLog(line string) error {
	state := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(state) {
		home, err := os.UserHomeDir()
		if err != nil {
			return err
		}
		state = filepath.Join(home, ".local", "state")
	}
	path := filepath.Join(state, "yesterfs", "mount.log")
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	if info, err := os.Stat(path); err == nil && info.Size() > maxMountLog {
		_ = os.Rename(path, path+".old") // The line matters more than the size.
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteString(line)
	return errors.Join(err, file.Close())
}
