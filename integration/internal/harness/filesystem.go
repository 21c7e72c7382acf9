package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
)

// Filesystem says how to make and mount one of another program's filesystems. Its
// scripts run in a folder of their own, which holds the empty folders a and b; $1
// is the mount point.
type Filesystem struct {
	Name   string
	Tools  []string
	Format string // run once, or ""
	Mount  string // a server stays in the foreground
}

// SSHFS shows the folder a through an sftp server on a pipe. That server's process id is in the file pid.
var SSHFS = Filesystem{
	Name: "sshfs", Tools: []string{"sshfs", "/usr/lib/openssh/sftp-server"},
	Format: `printf '#!/bin/sh\necho $$ >%s/pid\nexec /usr/lib/openssh/sftp-server\n' "$PWD" >pipe && chmod +x pipe`,
	Mount:  `exec sshfs -f -o ssh_command="$PWD/pipe" "x:$PWD/a" "$1"`,
}

// Drive is a Filesystem that a test mounts and unmounts at will. It needs root.
type Drive struct {
	// Dir is the mount point, and Backing the folder in which the scripts run.
	Dir, Backing string

	env    *Env
	kind   Filesystem
	exited chan error // nil while it is not mounted
}

// NewDrive makes a filesystem and mounts it on dir, until the test ends.
func (e *Env) NewDrive(kind Filesystem, dir string) *Drive {
	e.t.Helper()
	if RequireFUSE(e.t); os.Geteuid() != 0 {
		Unavailable(e.t, "only root can mount %s here", kind.Name)
	}
	for _, tool := range kind.Tools {
		RequireTool(e.t, tool)
	}
	backing, err := os.MkdirTemp(e.root, "drive-")
	e.Must(err)
	d := &Drive{Dir: dir, Backing: backing, env: e, kind: kind}
	e.Must(os.Mkdir(filepath.Join(backing, "a"), 0o755), os.Mkdir(filepath.Join(backing, "b"), 0o755), os.MkdirAll(dir, 0o755))
	if r := e.RunCommand(d.script(kind.Format)); r.Code != 0 {
		e.t.Fatalf("cannot make %s:\n%s%s", kind.Name, r.Stdout, r.Stderr)
	}
	d.Mount()
	e.t.Cleanup(d.Unmount)
	return d
}

func (d *Drive) script(text string) *exec.Cmd {
	cmd := d.env.Tool("sh", "-ec", text, "sh", d.Dir)
	cmd.Dir = d.Backing
	return cmd
}

// Mount mounts the drive.
func (d *Drive) Mount() {
	t := d.env.t
	t.Helper()
	var output strings.Builder
	cmd, exited := d.script(d.kind.Mount), make(chan error, 1)
	cmd.Stdout, cmd.Stderr = &output, &output
	must(t, cmd.Start())
	go func() { exited <- cmd.Wait() }()
	Eventually(t, d.kind.Name, func() bool {
		ended := len(exited) > 0
		mounted := IsMounted(t, d.Dir)
		if ended && !mounted {
			Unavailable(t, "cannot mount %s: %v\n%s", d.kind.Name, <-exited, output.String())
		}
		return mounted
	})
	d.exited = exited
}

// Unmount unmounts the drive, if it is mounted, and waits until its server has written everything.
func (d *Drive) Unmount() {
	d.env.t.Helper()
	if exited := d.exited; exited != nil {
		d.exited = nil
		// A child that another test has forked may hold one of its files for a moment.
		Eventually(d.env.t, "the unmount", func() bool { return syscall.Unmount(d.Dir, 0) != syscall.EBUSY })
		Eventually(d.env.t, "the server's end", func() bool { return len(exited) > 0 })
	}
}

// Remount makes the kernel and the server forget all that they know of the drive's files.
func (d *Drive) Remount() {
	d.env.t.Helper()
	d.Unmount()
	d.Mount()
}
