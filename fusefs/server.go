package fusefs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/yesterfs/yesterfs/fusefs/internal/mountpoint"
	"github.com/yesterfs/yesterfs/versions"
)

// Options says how to mount a store. The zero value is a private mount.
type Options struct {
	// Location is where the store was opened. mount and df show it, and a mount point
	// that would hide it is refused.
	Location string
	// AllowOther lets other users in, under the recorded permissions and ACLs.
	// Without it only the user who mounts can look in, and may read everything.
	AllowOther bool
	// ConfineLinks rewrites each symlink that would lead out of its point.
	ConfineLinks bool
	// NoExec forbids running programs from the mount.
	NoExec bool
	// Warn is told, once each, of files that cannot be read and of trouble with the
	// store. It is called from several goroutines.
	Warn func(error)
	// GuardCommand, if set, is a program and its arguments that call [Guard].
	GuardCommand []string

	idleAfter time.Duration // Tests shorten it.
}

// Server is a mounted store.
type Server struct {
	mount      mountpoint.Mount
	fs         *filesystem
	done       chan struct{}
	stop       context.CancelFunc
	background sync.WaitGroup
	close      func() error
}

const maxRead = 1 << 20

// readsAtOnce bounds the reads that the kernel has under way. Each takes megabytes,
// and more than the cores can decode helps only while they wait for a network.
func readsAtOnce(location string) int {
	const most = 16
	if versions.IsLocal(location) {
		return min(2*runtime.GOMAXPROCS(0), most)
	}
	return most
}

// CheckMountPoint returns why [Mount] would refuse dir for the store at a location,
// if it would. It clears a dead yesterfs mount from there.
func CheckMountPoint(dir, location string) error {
	_, err := mountpoint.Check(dir, localFolder(location))
	return err
}

func localFolder(location string) string {
	if versions.IsLocal(location) {
		return location
	}
	return ""
}

// Mount serves a store on dir, which is made if it is missing and must otherwise be
// an empty folder. The store must stay open until [Server.Close] has returned.
func Mount(store *versions.Store, dir string, opts Options) (*Server, error) {
	if opts.Warn == nil {
		opts.Warn = func(error) {}
	}
	opts.idleAfter = cmp.Or(opts.idleAfter, defaultIdleAfter)
	mount, device, err := mountpoint.Attach(dir, localFolder(opts.Location), mountpoint.Options{
		Source: opts.Location, AllowOther: opts.AllowOther, NoExec: opts.NoExec, MaxRead: maxRead,
	})
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	f := newFilesystem(ctx, store, opts)
	kernel, err := fuse.NewServer(f, fmt.Sprintf("/dev/fd/%d", device), &fuse.MountOptions{
		MaxWrite: maxRead, MaxBackground: readsAtOnce(opts.Location),
		CongestionThreshold:  1000,            // Past it the kernel drops its readahead, and reads in smaller pieces.
		EnableAcl:            opts.AllowOther, // It turns the kernel's permission checks on.
		EnableSymlinkCaching: true, ExplicitDataCacheControl: true, DisableSplice: true,
		Logger: log.New(warner(opts.Warn), "", 0),
	})
	if err != nil {
		stop()
		return nil, errors.Join(fmt.Errorf("cannot start FUSE on %s: %w", dir, err), mount.Detach())
	}
	mount.SetReadAhead(maxRead)
	s := &Server{mount: mount, fs: f, done: make(chan struct{}), stop: stop}
	s.close = sync.OnceValue(s.shutDown)
	if len(opts.GuardCommand) > 0 {
		if err := mount.StartGuard(opts.GuardCommand, s.done); err != nil {
			opts.Warn(fmt.Errorf("%s will not be unmounted if this process is killed: %w", dir, err))
		}
	}
	go func() {
		kernel.Serve()
		close(s.done)
	}()
	f.warnOfTrouble(nil)
	s.background.Go(f.watch)
	s.background.Go(f.pusher.serve)
	return s, nil
}

// Done is closed when the store has been unmounted and its last user has left.
func (s *Server) Done() <-chan struct{} { return s.done }

// Close unmounts, even if the mount is in use. Those who are still inside get errors.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	// A notice to the kernel can wait for a request, so those end while requests are still answered.
	s.stop()
	stopped := make(chan struct{})
	go func() {
		s.background.Wait()
		close(stopped)
	}()
	select {
	case <-stopped:
	case <-time.After(2 * time.Second): // The store's drive or network hangs.
	}
	select {
	case <-s.done:
		return nil
	default:
		return s.mount.Detach()
	}
}

// Unmount unmounts the yesterfs mount on dir, whichever process serves it. A mount that
// is in use is refused, unless lazy is set: then it goes from sight at once, and
// ends when its last user has left.
func Unmount(dir string, lazy bool) error { return mountpoint.Unmount(dir, lazy) }

// Guard is the whole work of the program that [Options].GuardCommand names. It waits
// until the server's process has gone, and clears the mount point if that was left dead.
func Guard() error { return mountpoint.Guard() }

// warner passes go-fuse's own messages on.
type warner func(error)

func (w warner) Write(line []byte) (int, error) {
	text := strings.TrimSpace(string(line))
	// Requests from later kernels, and answers to those who have given up, are no fault.
	if !strings.HasPrefix(text, "Unimplemented opcode") && !strings.HasPrefix(text, "writer: ") {
		w(errors.New("FUSE: " + text))
	}
	return len(line), nil
}
