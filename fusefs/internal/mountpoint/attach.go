package mountpoint

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Options are those that the kernel takes when it mounts. Every mount is ro, nosuid and nodev.
type Options struct {
	Source     string
	AllowOther bool
	NoExec     bool
	MaxRead    int
}

func (o Options) forFUSE() string {
	text := "max_read=" + strconv.Itoa(o.MaxRead)
	if o.AllowOther { // Alone, it would let anyone read any file.
		text += ",allow_other,default_permissions"
	}
	return text
}

const fuseDevice = "/dev/fuse"

// Attach checks dir as Check does, makes it if it is missing, and mounts on it. It
// returns the descriptor on which the kernel's requests arrive.
func Attach(dir, store string, opts Options) (m Mount, fd int, err error) {
	if dir, err = resolve(dir); err != nil {
		return m, -1, err
	}
	opts.Source = cmp.Or(opts.Source, subtype)
	defer lock(dir)()
	if err := check(dir, store); err != nil {
		return m, -1, err
	}
	undo, err := create(dir)
	if err != nil {
		return m, -1, fmt.Errorf("cannot make the mount point: %w; choose a place where you may write, such as your home folder", err)
	}
	if fd, err = attach(dir, opts); err != nil {
		undo()
		return m, -1, err
	}
	if m, _, err = at(dir); err != nil {
		unix.Close(fd)
		return m, -1, errors.Join(err, detach(dir, true))
	}
	return m, fd, nil
}

// create makes a folder and its parents, and returns how to remove those again.
func create(dir string) (undo func(), err error) {
	var missing []string
	for path := dir; ; path = filepath.Dir(path) {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		missing = append(missing, path)
	}
	return func() {
		for _, path := range missing {
			_ = unix.Rmdir(path) // Someone else may have put it to use.
		}
	}, os.MkdirAll(dir, 0o755)
}

func attach(dir string, opts Options) (int, error) {
	fd, err := unix.Open(fuseDevice, unix.O_RDWR|unix.O_CLOEXEC, 0)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return -1, noFUSE(err, "it should have mode 0666, and a container needs --device /dev/fuse")
	case err != nil:
		return -1, noFUSE(err, "run `sudo modprobe fuse`, or give a container --device /dev/fuse")
	}
	flags := uintptr(unix.MS_RDONLY | unix.MS_NOSUID | unix.MS_NODEV)
	if opts.NoExec {
		flags |= unix.MS_NOEXEC
	}
	data := fmt.Sprintf("fd=%d,rootmode=%o,user_id=%d,group_id=%d,%s", fd, unix.S_IFDIR, os.Getuid(), os.Getgid(), opts.forFUSE())
	if err = unix.Mount(opts.Source, dir, fsType, flags, data); err == nil {
		return fd, nil
	}
	unix.Close(fd)
	if !errors.Is(err, fs.ErrPermission) {
		return -1, fmt.Errorf("cannot mount FUSE on %s: %w; %s", dir, err, withoutFUSE)
	}
	return attachByHelper(dir, opts)
}

const withoutFUSE = "`yesterfs restore` works without FUSE"

func noFUSE(cause error, remedy string) error {
	return fmt.Errorf("FUSE is not available: %s: %w; %s; %s", fuseDevice, cause, remedy, withoutFUSE)
}

func attachByHelper(dir string, opts Options) (int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, os.NewSyscallError("socketpair", err)
	}
	defer unix.Close(pair[0])
	theirs := os.NewFile(uintptr(pair[1]), "fusermount3")
	defer theirs.Close()
	source := strings.NewReplacer(`\`, `\\`, `,`, `\,`).Replace(opts.Source)
	options := "ro,nosuid,nodev,subtype=" + subtype + ",fsname=" + source + "," + opts.forFUSE()
	if opts.NoExec {
		options += ",noexec"
	}
	if err := runHelper(theirs, "-o", options, "--", dir); err != nil {
		switch said := err.Error(); {
		case strings.Contains(said, "user_allow_other"):
			err = errors.New("only root may let other users in, unless /etc/fuse.conf has the line user_allow_other; add it, or leave --allow-other out")
		case strings.Contains(said, "write access"):
			err = fmt.Errorf("%w; choose a folder of your own", err)
		case strings.Contains(said, "Permission denied") && !appArmorAllows(dir):
			err = fmt.Errorf("%w; AppArmor, as on Ubuntu, lets fusermount3 mount only in your home folder or below %s, so choose a folder there; %s",
				err, strings.Join(appArmorPlaces, ", "), withoutFUSE)
		default:
			err = fmt.Errorf("%w; %s", err, withoutFUSE)
		}
		return -1, fmt.Errorf("cannot mount on %s: %w", dir, err)
	}
	return receive(pair[0])
}

// appArmorPlaces are, beside the home folders, where AppArmor's profile lets fusermount3 mount.
var appArmorPlaces = []string{"/mnt", "/media", "/tmp", "/run/user"}

func appArmorAllows(dir string) bool {
	return slices.ContainsFunc(append([]string{"/home"}, appArmorPlaces...), func(place string) bool {
		return strings.HasPrefix(dir, place+"/")
	})
}

// receive takes the descriptor that the helper has sent.
func receive(socket int) (int, error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(socket, make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT)
	if err != nil {
		return -1, fmt.Errorf("fusermount3 passed on no connection: %w", err)
	}
	if messages, err := unix.ParseSocketControlMessage(control[:n]); err == nil && len(messages) == 1 {
		if fds, err := unix.ParseUnixRights(&messages[0]); err == nil && len(fds) == 1 {
			return fds[0], nil
		}
	}
	return -1, errors.New("fusermount3 passed on no connection")
}

// runHelper runs the setuid program that mounts for ordinary users, and returns
// what it said if it fails.
func runHelper(socket *os.File, args ...string) error {
	for _, name := range []string{"fusermount3", "/bin/fusermount3", "fusermount"} {
		path, err := exec.LookPath(name)
		if err != nil {
			continue
		}
		cmd := exec.Command(path, args...)
		cmd.Env = []string{"LC_ALL=C", "_FUSE_COMMFD=3"}
		cmd.ExtraFiles = []*os.File{socket}
		said, err := cmd.CombinedOutput()
		if text := strings.TrimSpace(string(said)); err != nil && text != "" {
			return errors.New(text)
		}
		return err
	}
	return errors.New("without root's right to mount, FUSE needs fusermount3, which is missing; install the package fuse3")
}

// SetReadAhead raises the kernel's readahead for the mount from 128 KiB, if this user may.
func (m Mount) SetReadAhead(bytes int) {
	_ = writeSetting("/sys/class/bdi/"+m.Device+"/read_ahead_kb", bytes>>10) // Only speed depends on it.
}

func writeSetting(path string, value int) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteString(strconv.Itoa(value))
	return errors.Join(err, file.Close())
}
