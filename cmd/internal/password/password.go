// Package password gets a store's password from a file, a command, the
// environment or the terminal. It never comes from an argument, which other
// users can see.
package password

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/unicode/norm"
)

// Variable is the environment variable that can hold the password.
const Variable = "YESTERFS_PASSWORD"

// maxLength is far above any password, and stops a read of /dev/zero.
const maxLength = 64 << 10

// ErrNoTerminal means that there is nowhere to ask for a password.
var ErrNoTerminal = errors.New("there is no terminal to ask for the password")

// ErrNoAnswer means that an unattended password command took too long.
var ErrNoAnswer = errors.New("the password command gave no answer")

// FromFile reads a password from a file.
func FromFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the password file: %w", err)
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxLength+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the password file: %w", err)
	}
	return decode(raw, "the password file "+path)
}

// FromCommand runs a shell command and takes its output as the password. The
// command shares standard input and standard error, so that it can prompt.
func FromCommand(ctx context.Context, command string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", command)
	cmd.Stdin = os.Stdin
	return run(cmd, "run it by hand to see why")
}

// FromUnattendedCommand is FromCommand as systemd and cron run it, in the home
// folder and without input. It gives up after wait.
func FromUnattendedCommand(ctx context.Context, command string, wait time.Duration) ([]byte, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, wait, ErrNoAnswer)
	defer cancel()
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", command)
	cmd.Dir = os.Getenv("HOME")
	if _, err := os.Stat(cmd.Dir); err != nil {
		cmd.Dir = "/"
	}
	secret, err := run(cmd, "it must work in the home folder, and without input")
	if err != nil && errors.Is(context.Cause(ctx), ErrNoAnswer) {
		err = fmt.Errorf("%w in %v; unlock what it waits for, or use --password-file", ErrNoAnswer, wait)
	}
	return secret, err
}

func run(cmd *exec.Cmd, remedy string) ([]byte, error) {
	var output cappedBuffer
	cmd.Stdout, cmd.Stderr = &output, os.Stderr
	// An agent that the command starts may keep the pipe open for good.
	cmd.WaitDelay = time.Second
	err := cmd.Run()
	if err != nil && !errors.Is(err, exec.ErrWaitDelay) && len(output.data) <= maxLength {
		return nil, fmt.Errorf("the password command failed (%w); %s", err, remedy)
	}
	return decode(output.data, "the output of the password command")
}

// FromEnvironment reads the password in Variable.
func FromEnvironment() ([]byte, error) { return decode([]byte(os.Getenv(Variable)), Variable) }

// cappedBuffer refuses more once it holds over maxLength bytes.
type cappedBuffer struct{ data []byte }

func (b *cappedBuffer) Write(p []byte) (int, error) {
	if len(b.data) > maxLength {
		return 0, io.ErrShortWrite
	}
	b.data = append(b.data, p...)
	return len(p), nil
}

// decode removes what editors add to a password without showing it: a
// byte-order mark, the encoding that it announces, and line endings at the end.
// Spaces count, and so do further lines.
func decode(raw []byte, origin string) ([]byte, error) {
	if len(raw) > maxLength {
		return nil, fmt.Errorf("%s is over %d KiB, too long for a password", origin, maxLength>>10)
	}
	if bytes.HasPrefix(raw, []byte("\xff\xfe")) || bytes.HasPrefix(raw, []byte("\xfe\xff")) {
		// A key of random bytes can start like this too. It is left as it is
		// unless it reads as UTF-16 without loss.
		text, err := unicode.UTF16(unicode.LittleEndian, unicode.ExpectBOM).NewDecoder().Bytes(raw)
		if err == nil && !bytes.ContainsRune(text, '\ufffd') {
			raw = text
		}
	}
	raw = bytes.TrimRight(bytes.TrimPrefix(raw, []byte("\ufeff")), "\r\n")
	if len(raw) == 0 {
		return nil, fmt.Errorf("%s is empty; it must hold the password", origin)
	}
	return normalize(raw), nil
}

// normalize composes accents, which keyboards and editors spell in two ways.
func normalize(secret []byte) []byte {
	if !utf8.Valid(secret) {
		return secret
	}
	return norm.NFC.Bytes(secret)
}

// Oddity words what is part of a password although its owner may not see it, as
// "has more than one line". It is empty for an ordinary password.
func Oddity(secret []byte) string {
	switch {
	case !utf8.Valid(secret) || bytes.IndexByte(secret, 0) >= 0:
		return "is not UTF-8 text"
	case bytes.ContainsAny(secret, "\r\n"):
		return "has more than one line"
	case len(bytes.TrimSpace(secret)) != len(secret):
		return "starts or ends with a space"
	}
	return ""
}
