package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// command is exec.CommandContext for a process that, when ctx ends, is asked to
// stop together with its children.
func command(ctx context.Context, argv ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	cmd.WaitDelay = 10 * time.Second
	return cmd
}

// output runs cmd and returns its standard output. An error quotes what the
// command said.
func output(cmd *exec.Cmd) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return "", failure(cmd, err, stderr.String())
	}
	return stdout.String(), nil
}

func failure(cmd *exec.Cmd, err error, said string) error {
	return fmt.Errorf("%s: %w\n%s", strings.Join(cmd.Args, " "), err, said[max(len(said)-2000, 0):])
}

func execute(ctx context.Context, argv ...string) error {
	_, err := output(command(ctx, argv...))
	return err
}

// timed returns the seconds that f took.
func timed(f func() error) (float64, error) {
	start := time.Now()
	err := f()
	return time.Since(start).Seconds(), err
}

// A cost is what one job took: wall time, peak resident memory, processor time and megabytes written to disk.
type cost struct{ seconds, megabytes, processor, written float64 }

// metered prefixes argv with GNU time, which ends standard error with the job's
// usage. The kernel's peak memory for a direct child would include our own.
func metered(argv []string) []string {
	return slices.Concat([]string{"time", "-f", `\n%M %U %S %O`}, argv)
}

// meter runs a command made from metered arguments and returns all it printed.
func meter(cmd *exec.Cmd) (c cost, said string, err error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if c.seconds, err = timed(cmd.Run); err != nil {
		return c, "", failure(cmd, err, stderr.String())
	}
	report := strings.TrimSpace(stderr.String())
	var kib, user, system, sectors float64
	_, err = fmt.Sscan(report[strings.LastIndexByte(report, '\n')+1:], &kib, &user, &system, &sectors)
	c.megabytes, c.processor, c.written = kib*1024/1e6, user+system, sectors*512/1e6
	return c, stdout.String() + report, err
}

// peakMemory returns the peak resident megabytes of a running process.
func peakMemory(pid int) (float64, error) {
	kib, err := procField(fmt.Sprintf("/proc/%d/status", pid), "VmHWM")
	if err != nil {
		return 0, err
	}
	return kibToMegabytes(kib)
}

func kibToMegabytes(text string) (float64, error) {
	kib, err := strconv.ParseFloat(strings.TrimSuffix(text, " kB"), 64)
	return kib * 1024 / 1e6, err
}

// procField returns the value in the first "key: value" line of a file.
func procField(path, key string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(text)) {
		if k, v, ok := strings.Cut(line, ":"); ok && strings.TrimSpace(k) == key {
			return strings.TrimSpace(v), nil
		}
	}
	return "", fmt.Errorf("%s has no %s", path, key)
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
