// Package hook runs the shell commands that a user has set around a scheduled job.
package hook

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/yesterfs/yesterfs/cmd/internal/password"
)

const (
	// maxMessage keeps a message within what the kernel, and a phone, will take.
	maxMessage = 4000
	// grace is how long a command has between SIGTERM and SIGKILL.
	grace = 5 * time.Second
)

// Facts are what a command is told. They reach it as variables and never in its
// text, where a file's name could become code.
type Facts struct {
	Name, Job, Source, Store string
	// Outcome is success, incomplete, warning or failure, and empty before the job.
	Outcome        string
	ExitCode       int
	Point, Message string
}

func (f *Facts) environment() []string {
	code := ""
	if f.Outcome != "" {
		code = strconv.Itoa(f.ExitCode)
	}
	message := strings.ToValidUTF8(strings.ReplaceAll(f.Message[:min(len(f.Message), maxMessage)], "\x00", ""), "?")
	inherited := slices.DeleteFunc(os.Environ(), func(setting string) bool { return strings.HasPrefix(setting, password.Variable+"=") })
	return append(inherited,
		"YESTERFS_NAME="+f.Name, "YESTERFS_JOB="+f.Job, "YESTERFS_SOURCE="+f.Source, "YESTERFS_STORE="+f.Store,
		"YESTERFS_OUTCOME="+f.Outcome, "YESTERFS_EXIT_CODE="+code, "YESTERFS_POINT="+f.Point, "YESTERFS_MESSAGE="+message)
}

// Run runs a command, if there is one, in the home folder and without input. When
// limit has passed or ctx ends, it stops the command and all that it has started.
// flag names the command in an error.
func Run(ctx context.Context, flag, command string, limit time.Duration, facts *Facts) error {
	if command == "" {
		return nil
	}
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	cmd := exec.CommandContext(limited, "/bin/sh", "-c", command)
	cmd.Env, cmd.Stdout, cmd.Stderr = facts.environment(), os.Stdout, os.Stderr
	cmd.Dir = os.Getenv("HOME")
	if _, err := os.Stat(cmd.Dir); err != nil {
		cmd.Dir = "/"
	}
	// A session of its own gives the command one process group to stop, and no
	// terminal on which it could wait for an answer that nobody gives at night.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	cmd.Cancel = func() error { return stopGroup(cmd.Process.Pid) }
	switch err := cmd.Run(); {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(limited.Err(), context.DeadlineExceeded):
		return fmt.Errorf("the --%s command did not finish within its time limit of %v, and was stopped; --hook-timeout gives it longer", flag, limit)
	default:
		return fmt.Errorf("the --%s command failed (%w); its own output says why", flag, err)
	}
}

// stopGroup asks a process group to end, and kills what is left of it after a while.
func stopGroup(leader int) error {
	if syscall.Kill(-leader, syscall.SIGTERM) != nil {
		return os.ErrProcessDone
	}
	for start := time.Now(); time.Since(start) < grace; time.Sleep(20 * time.Millisecond) {
		if syscall.Kill(-leader, 0) != nil {
			return nil
		}
	}
	return syscall.Kill(-leader, syscall.SIGKILL)
}
