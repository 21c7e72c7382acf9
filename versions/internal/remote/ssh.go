package remote

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
)

// link is one run of ssh, and the connection through it.
type link struct {
	*wire.Conn
	cmd     *exec.Cmd
	stderr  tail
	stopped chan struct{} // closed once ssh has been reaped
}

func sshArguments(a Address, program string) []string {
	var args []string
	if a.Port != "" {
		args = append(args, "-p", a.Port)
	}
	host := a.Host
	if a.User != "" {
		host = a.User + "@" + host
	}
	return append(args, host, shellWord(cmp.Or(program, "yesterfs")), "serve")
}

// shellWord quotes a path for the shell that ssh runs it with. A leading ~/ still works.
func shellWord(path string) string {
	rest, home := strings.CutPrefix(path, "~/")
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./-"
	if strings.HasPrefix(rest, "-") || strings.Trim(rest, plain) != "" {
		rest = "'" + strings.ReplaceAll(rest, "'", `'\''`) + "'"
	}
	if home {
		return "~/" + rest
	}
	return rest
}

func startLink(a Address, program string, config wire.Config) (*link, error) {
	ssh := cmp.Or(os.Getenv("YESTERFS_SSH"), "ssh")
	l := &link{cmd: exec.Command(ssh, sshArguments(a, program)...), stopped: make(chan struct{})}
	// A SendEnv setting would hand the password to the centre.
	l.cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "YESTERFS_PASSWORD=") })
	// These pipes are not exec's, which would close them with the last bytes unread.
	stdin, requests, err := os.Pipe()
	if err != nil {
		return nil, &wire.LinkError{Cause: err.Error()}
	}
	defer stdin.Close()
	replies, stdout, err := os.Pipe()
	if err != nil {
		requests.Close()
		return nil, &wire.LinkError{Cause: err.Error()}
	}
	defer stdout.Close()
	l.cmd.Stdin, l.cmd.Stdout, l.cmd.Stderr = stdin, stdout, &l.stderr
	l.cmd.WaitDelay = 200 * time.Millisecond // a ControlPersist master keeps stderr open
	if err := l.cmd.Start(); err != nil {
		requests.Close()
		replies.Close()
		return nil, &wire.LinkError{Cause: fmt.Sprintf("cannot run %s: %v; install OpenSSH's client, or name another program in YESTERFS_SSH", ssh, err)}
	}
	l.Conn = wire.Connect(replies, requests, config)
	go func() {
		defer close(l.stopped)
		<-l.Done()
		requests.Close()
		// Given a moment, the centre ends by itself, and ssh says why if it failed.
		impatience := time.AfterFunc(2*time.Second, func() { _ = l.cmd.Process.Kill() })
		_ = l.cmd.Wait() // explain reads the status
		impatience.Stop()
		replies.Close()
	}()
	return l, nil
}

func (l *link) stop() {
	l.Close()
	<-l.stopped
}

// explain adds to the end of a connection what ssh has to say about it.
func (l *link) explain(a Address, err error) error {
	if !wire.IsLink(err) {
		return err
	}
	cause, status := err.Error(), 0
	if errors.Is(err, wire.ErrClosed) {
		<-l.stopped
		status = l.cmd.ProcessState.ExitCode()
		cause = cmp.Or(l.stderr.String(), cause)
	}
	switch {
	case l.Greeted():
		cause = fmt.Sprintf("lost the connection to %s: %s; the stored points are whole, and running this again reuses what has arrived", a.Host, cause)
	case status == 126 || status == 127:
		cause = fmt.Sprintf("yesterfs is not installed on %s, or not on the PATH that ssh gets there (%s); install it, or give its path with --remote-program", a.Host, cause)
	default:
		cause = fmt.Sprintf("cannot connect to %s: %s", a.Host, cause)
	}
	return &wire.LinkError{Cause: cause}
}

// tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (t *tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, p...)
	t.text = t.text[max(0, len(t.text)-1024):]
	return len(p), nil
}

func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return wire.Printable(strings.Join(strings.Fields(string(t.text)), " "))
}
