package harness

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// Terminal is a run of the program on a pseudo-terminal of 80 columns.
type Terminal struct {
	t       testing.TB
	cmd     *exec.Cmd
	control *os.File
	drained chan struct{}

	mu     sync.Mutex
	output []byte
}

// StartOnTerminal starts the program with all three streams on a new terminal.
func (e *Env) StartOnTerminal(args ...string) *Terminal {
	t := e.t
	t.Helper()
	control, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	fd := int(control.Fd())
	must(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	must(t, unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: 24, Col: 80}))
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	must(t, err)
	device, err := os.OpenFile("/dev/pts/"+strconv.Itoa(int(number)), os.O_RDWR|syscall.O_NOCTTY, 0)
	must(t, err)
	defer device.Close()

	cmd := e.Command(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = device, device, device
	cmd.SysProcAttr.Setctty = true
	must(t, cmd.Start())
	term := &Terminal{t: t, cmd: cmd, control: control, drained: make(chan struct{})}
	go term.drain()
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // Usually it has ended.
		term.Wait()
		control.Close()
		if t.Failed() {
			t.Logf("the terminal of %q got %q", args, term.Output())
		}
	})
	return term
}

func (term *Terminal) drain() {
	defer close(term.drained)
	buffer := make([]byte, 4096)
	for {
		n, err := term.control.Read(buffer)
		if err != nil { // EIO, once the program has ended
			return
		}
		term.mu.Lock()
		term.output = append(term.output, buffer[:n]...)
		term.mu.Unlock()
	}
}

// Output returns all that was sent to the screen so far.
func (term *Terminal) Output() string {
	term.mu.Lock()
	defer term.mu.Unlock()
	return string(term.output)
}

// Await waits until text has been sent to the screen.
func (term *Terminal) Await(text string) {
	term.t.Helper()
	Eventually(term.t, strconv.Quote(text), func() bool { return strings.Contains(term.Output(), text) })
}

// Echoes reports whether the terminal shows what is typed.
func (term *Terminal) Echoes() bool {
	term.t.Helper()
	modes, err := unix.IoctlGetTermios(int(term.control.Fd()), unix.TCGETS)
	must(term.t, err)
	return modes.Lflag&unix.ECHO != 0
}

// Type sends keys, such as "\x03" for Ctrl-C.
func (term *Terminal) Type(keys string) {
	term.t.Helper()
	_, err := term.control.WriteString(keys)
	must(term.t, err)
}

// Wait waits for the program to end, and returns its exit code.
func (term *Terminal) Wait() int {
	_ = term.cmd.Wait() // The status is all that matters.
	<-term.drained
	return ExitCode(term.cmd.ProcessState)
}
