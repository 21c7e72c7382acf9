// Package ssh reaches another machine through the user's own ssh program. A
// [Dialer] starts that program for an [Address], and a [Redialer] keeps a
// connection on top of it alive. What is spoken through it is the caller's affair.
package ssh

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Dialer starts ssh for one address.
type Dialer struct {
	Address

	mu       sync.Mutex
	silentAt time.Time // when a connection that may have been a shared one last stopped answering
}

// After a silence, new connections keep clear of the user's shared one (ControlMaster)
// for this long, since it is probably dead. They do not avoid it for good, because it
// may be the only way in that needs no prompt.
const avoidSharing = 10 * time.Minute

// pipeOptions undo the settings in ~/.ssh/config that are meant for a login, as scp
// does. With ControlMaster off, no other session comes to depend on ours.
var pipeOptions = []string{
	"-oRemoteCommand=none", "-oRequestTTY=no", "-oPermitLocalCommand=no", "-oControlMaster=no",
	"-oClearAllForwardings=yes", "-oForwardAgent=no", "-oForwardX11=no",
}

// Process is one run of ssh.
type Process struct {
	// These pipes are not exec's, which would close them with the last bytes unread.
	Requests, Replies *os.File

	dialer   *Dialer
	mayShare bool
	cmd      *exec.Cmd
	stderr   tail
	exited   chan struct{}
	stopping sync.Once
}

// Start runs a command on the other machine. The caller must stop the Process.
func (d *Dialer) Start(command ...string) (*Process, error) {
	d.mu.Lock()
	p := &Process{dialer: d, mayShare: time.Since(d.silentAt) > avoidSharing, exited: make(chan struct{})}
	d.mu.Unlock()
	program, args := os.Getenv("YESTERFS_SSH"), d.arguments(command...)
	if program == "" { // another program is promised its arguments without options
		program, args = "ssh", slices.Concat(pipeOptions, args)
		if !p.mayShare {
			args = slices.Insert(args, 0, "-oControlPath=none")
		}
	}
	p.cmd = exec.Command(program, args...)
	// A SendEnv setting would hand the password to the other side.
	p.cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "YESTERFS_PASSWORD=") })
	stdin, requests, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer stdin.Close()
	replies, stdout, err := os.Pipe()
	if err != nil {
		requests.Close()
		return nil, err
	}
	defer stdout.Close()
	p.Requests, p.Replies = requests, replies
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = stdin, stdout, &p.stderr
	p.cmd.WaitDelay = 200 * time.Millisecond // a ControlPersist master keeps stderr open
	if err := p.cmd.Start(); err != nil {
		requests.Close()
		replies.Close()
		// The cause is not wrapped: a missing program must not pass for a missing store.
		return nil, fmt.Errorf("cannot run %s: %s; install OpenSSH's client, or name another program in YESTERFS_SSH", program, err.Error())
	}
	go func() {
		_ = p.cmd.Wait() // Outcome reads the status
		close(p.exited)
	}()
	return p, nil
}

// Stop ends the session and closes the pipes. Given a moment, the other side ends by
// itself, and ssh says why if it failed.
func (p *Process) Stop() {
	p.stopping.Do(func() {
		defer p.Replies.Close()
		p.Requests.Close()
		select {
		case <-p.exited:
			return
		case <-time.After(2 * time.Second):
		}
		if p.hasHungUp() { // our session is over, so it is staying on for the user's other ones
			return
		}
		_ = p.cmd.Process.Kill()
		<-p.exited
		if p.mayShare {
			p.dialer.mu.Lock()
			defer p.dialer.mu.Unlock()
			p.dialer.silentAt = time.Now()
		}
	})
}

// hasHungUp reports whether ssh has closed its output.
func (p *Process) hasHungUp() bool {
	polled := []unix.PollFd{{}}
	if conn, err := p.Replies.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) {
			polled[0].Fd = int32(fd)
			_, _ = unix.Poll(polled, 0)
		})
	}
	return polled[0].Revents&unix.POLLHUP != 0
}

// Outcome stops the Process. It returns its exit status, or -1 if it has none, and
// what ssh had to say, or otherwise if that is nothing.
func (p *Process) Outcome(otherwise string) (status int, said string) {
	p.Stop()
	status = -1
	select {
	case <-p.exited:
		status = p.cmd.ProcessState.ExitCode()
	default:
	}
	return status, cmp.Or(p.stderr.String(), otherwise)
}

// LostText words the end of a connection that had worked.
func (a Address) LostText(cause string) string {
	return fmt.Sprintf("lost the connection to %s: %s; the stored points are whole, and running this again reuses what has arrived", a.Host, cause)
}

// tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	text []byte
}

const tailSize = 1024

func (t *tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, p...)
	t.text = t.text[max(0, len(t.text)-tailSize):]
	return len(p), nil
}

func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return storage.Printable(strings.Join(strings.Fields(string(t.text)), " "), tailSize)
}
