package password

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// Ask prompts on the controlling terminal, without echo.
func Ask(ctx context.Context, prompt string) ([]byte, error) {
	tty, err := os.OpenFile("/dev/tty", os.O_RDWR, 0)
	if err != nil {
		return nil, ErrNoTerminal
	}
	defer tty.Close()
	// term.ReadPassword cannot be interrupted, and would turn the echo off only
	// after the prompt is out, when a pasted password may have been shown.
	restore, err := silence(tty)
	if err != nil {
		return nil, ErrNoTerminal
	}
	defer restore()
	fmt.Fprint(tty, prompt)
	defer fmt.Fprintln(tty)

	lines := make(chan []byte, 1)
	go func() {
		line := make([]byte, 4096) // a terminal gives a line at a time, and none is longer
		n, _ := tty.Read(line)     // An error leaves it empty.
		lines <- bytes.TrimRight(line[:n], "\r\n")
	}()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case line := <-lines:
		if len(line) == 0 {
			return nil, errors.New("no password was typed")
		}
		return normalize(line), nil
	}
}

// silence has a terminal read whole lines without showing them.
func silence(tty *os.File) (restore func(), err error) {
	fd := int(tty.Fd())
	before, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return nil, err
	}
	silent := *before
	silent.Lflag = silent.Lflag&^unix.ECHO | unix.ICANON | unix.ISIG
	silent.Iflag |= unix.ICRNL
	// Restoring fails only if the terminal has gone.
	return func() { _ = unix.IoctlSetTermios(fd, unix.TCSETS, before) }, unix.IoctlSetTermios(fd, unix.TCSETS, &silent)
}

// AskNew prompts twice, since a slip in a new password would lock its owner out.
func AskNew(ctx context.Context) ([]byte, error) {
	first, err := Ask(ctx, "New password: ")
	if err != nil {
		return nil, err
	}
	second, err := Ask(ctx, "The same again: ")
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(first, second) {
		return nil, errors.New("the two passwords differ, so nothing was changed; try again")
	}
	return first, nil
}
