package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// A visit is what one fresh mount cost: the seconds until a point's folder
// appeared, those of the work done on it, the server's peak megabytes, and
// those that it read from disk.
type visit struct{ ready, seconds, megabytes, read float64 }

// visit mounts the store, times work on the folder of a point, and unmounts.
func (s *store) visit(ctx context.Context, point int, work func(folder string) error) (v visit, err error) {
	// The server outlives ctx, so that it is unmounted in good order.
	serverCtx, terminate := context.WithCancel(context.WithoutCancel(ctx))
	defer terminate()
	var said bytes.Buffer
	server := s.command(serverCtx, s.arguments(s.mount, point, s.mountPoint()))
	server.Stdout, server.Stderr = &said, &said
	start := time.Now()
	if err := server.Start(); err != nil {
		return v, err
	}
	exited := make(chan struct{})
	go func() {
		_ = server.Wait() // some tools report being unmounted as a failure
		close(exited)
	}()
	defer func() {
		err = errors.Join(err, s.unmount(context.WithoutCancel(ctx)))
		select {
		case <-exited:
		case <-time.After(2 * time.Second):
			terminate()
			<-exited
		}
		if err != nil {
			err = failure(server, err, said.String())
		}
	}()

	folder := filepath.Join(s.mountPoint(), strings.Replace(s.pointFolder, "POINT", s.pointName(point), 1))
	if err := s.awaitMount(ctx, exited); err != nil {
		return v, err
	}
	if _, err := os.Stat(folder); err != nil {
		return v, err
	}
	v.ready = time.Since(start).Seconds()
	if v.seconds, err = timed(func() error { return work(folder) }); err != nil {
		return v, err
	}
	text, err := procField(fmt.Sprintf("/proc/%d/io", server.Process.Pid), "read_bytes")
	if err == nil {
		v.read, err = strconv.ParseFloat(text+"e-6", 64)
	}
	if err != nil {
		return v, err
	}
	v.megabytes, err = peakMemory(server.Process.Pid)
	return v, err
}

func (s *store) isMounted() bool {
	var inside, outside syscall.Stat_t
	if err := syscall.Stat(s.mountPoint(), &inside); err != nil {
		return errors.Is(err, syscall.ENOTCONN) // its server has died
	}
	return syscall.Stat(s.home, &outside) == nil && inside.Dev != outside.Dev
}

func (s *store) awaitMount(ctx context.Context, exited <-chan struct{}) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	for !s.isMounted() {
		select {
		case <-exited:
			return errors.New("it ended without mounting")
		case <-ctx.Done():
			return fmt.Errorf("waiting for the mount: %w", ctx.Err())
		case <-time.After(500 * time.Microsecond):
		}
	}
	return nil
}

func (s *store) unmount(ctx context.Context) error {
	if !s.isMounted() {
		return nil
	}
	return execute(ctx, "fusermount3", "-uz", s.mountPoint())
}

// copyOut times copying a point to scratch space, from a fresh mount, by the
// tool's restore command or from the disk, and compares the copy with want.
func (b *bench) copyOut(ctx context.Context, s *store, point int, want state) (v visit, err error) {
	dest := filepath.Join(b.scratch, "copy")
	defer discard(dest)
	if err := os.Mkdir(dest, 0o755); err != nil { // cp would give it the mode of a point's folder, which may be read-only.
		return v, err
	}
	copyFrom := func(folder string) error { return execute(ctx, "cp", "-r", folder+"/.", dest) }
	switch {
	case s.name == disk:
		v.seconds, err = timed(func() error { return copyFrom(s.dir) })
	case s.mount == "":
		v.seconds, err = timed(func() error {
			_, err := output(s.command(ctx, s.arguments(s.restore, point, dest)))
			return err
		})
	default:
		v, err = s.visit(ctx, point, copyFrom)
	}
	if err != nil {
		return v, err
	}
	if err := want.compare(dest); err != nil {
		return v, fmt.Errorf("%s gave a wrong copy of point %d: %w", s.name, point+1, err)
	}
	return v, nil
}

// list times a listing command on a fresh mount, and checks that it printed at
// least the given number of lines. The command gets the point's folder joined
// with path as its first argument.
func (s *store) list(ctx context.Context, point int, path string, lines int, program string, flags ...string) (visit, error) {
	return s.visit(ctx, point, func(folder string) error {
		said, err := output(command(ctx, append([]string{program, filepath.Join(folder, path) + "/"}, flags...)...))
		if got := strings.Count(said, "\n"); err == nil && got < lines {
			return fmt.Errorf("%s listed %d entries of %d", program, got, lines)
		}
		return err
	})
}
