package integration

import (
	"context"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// quirks says in which ways a filesystem misbehaves just now.
type quirks struct {
	lockedElsewhere atomic.Bool // as on SMB, a lock that another machine holds gives EACCES
	packsFull       atomic.Bool // as on FAT32, a folder with too many names gives ENOSPC
}

// quirkyNode passes requests on to a real folder, but for its quirks.
type quirkyNode struct {
	*fs.LoopbackNode
	*quirks
}

func (n *quirkyNode) WrapChild(_ context.Context, child fs.InodeEmbedder) fs.InodeEmbedder {
	return &quirkyNode{child.(*fs.LoopbackNode), n.quirks}
}

func (n *quirkyNode) Setlk(_ context.Context, _ fs.FileHandle, _ uint64, lock *fuse.FileLock, _ uint32) syscall.Errno {
	if lock.Typ != syscall.F_UNLCK && n.lockedElsewhere.Load() {
		return syscall.EACCES
	}
	return 0
}

func (n *quirkyNode) Create(ctx context.Context, name string, flags, mode uint32, out *fuse.EntryOut) (*fs.Inode, fs.FileHandle, uint32, syscall.Errno) {
	if filepath.Base(n.Path(nil)) == "packs" && n.packsFull.Load() {
		return nil, nil, 0, syscall.ENOSPC
	}
	return n.LoopbackNode.Create(ctx, name, flags, mode, out)
}

// mountQuirky mounts such a filesystem as "drive", and makes a store with one point on it.
func mountQuirky(t *testing.T) (*harness.Env, *quirks) {
	harness.RequireFUSE(t)
	e, q := harness.New(t), &quirks{}
	e.Must(os.Mkdir(e.Path("disk"), 0o755), os.Mkdir(e.Path("drive"), 0o755))
	root, err := fs.NewLoopbackRoot(e.Path("disk"))
	e.Must(err)
	server, err := fs.Mount(e.Path("drive"), &quirkyNode{root.(*fs.LoopbackNode), q}, &fs.Options{MountOptions: fuse.MountOptions{EnableLocks: true}})
	e.Must(err)
	t.Cleanup(func() { e.Must(server.Unmount()) })
	harness.WriteTree(t, e.Path("source"), harness.Tree{"a": "one"})
	e.MustRun("backup", "source", "drive/store")
	harness.WriteTree(t, e.Path("source"), harness.Tree{"b": "two"})
	return e, q
}

func TestALockHeldOverSMBMeansThatTheStoreIsInUse(t *testing.T) {
	t.Parallel()
	e, q := mountQuirky(t)
	q.lockedElsewhere.Store(true)
	e.Refuses(1, []string{"the store is in use"}, "backup", "source", "drive/store")
	q.lockedElsewhere.Store(false)
	e.MustRun("backup", "source", "drive/store")
}

func TestAFolderThatTakesNoMoreNamesIsNoFullDisk(t *testing.T) {
	t.Parallel()
	e, q := mountQuirky(t)
	q.packsFull.Store(true)
	e.Refuses(1, []string{"the drive has room", "FAT32", "store/packs"}, "backup", "source", "drive/store")
	e.MustRun("verify", "drive/store")
}
