package integration

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

const sectorSize = 4096

// failingDisk is a disk image in memory, served through FUSE, whose bad sectors fail
// every read until they are written. Under a loop device it is a real drive to the kernel.
type failingDisk struct {
	fs.Inode
	mu   sync.Mutex
	data []byte
	bad  []int64 // offsets
}

func (d *failingDisk) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Size, out.Mode = uint64(len(d.data)), 0o600
	return 0
}

func (*failingDisk) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return nil, fuse.FOPEN_DIRECT_IO, 0
}

func (*failingDisk) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno { return 0 }

func within(off int64, p []byte) func(int64) bool {
	return func(sector int64) bool { return off < sector+sectorSize && sector < off+int64(len(p)) }
}

func (d *failingDisk) Read(_ context.Context, _ fs.FileHandle, p []byte, off int64) (fuse.ReadResult, syscall.Errno) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if slices.ContainsFunc(d.bad, within(off, p)) {
		return nil, syscall.EIO
	}
	return fuse.ReadResultData(p[:copy(p, d.data[min(off, int64(len(d.data))):])]), 0
}

func (d *failingDisk) Write(_ context.Context, _ fs.FileHandle, p []byte, off int64) (uint32, syscall.Errno) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.bad = slices.DeleteFunc(d.bad, within(off, p))
	return uint32(copy(d.data[off:], p)), 0
}

// spoil makes the sector that holds these bytes unreadable.
func (d *failingDisk) spoil(sector string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for at := 0; at < len(d.data); at += sectorSize {
		if bytes.Equal(d.data[at:at+sectorSize], []byte(sector)) {
			d.bad = append(d.bad, int64(at))
		}
	}
}

func newFailingDisk(t *testing.T, env *harness.Env) *failingDisk {
	harness.RequireFUSE(t)
	harness.RequireTool(t, "mkfs.ext4")
	if _, err := os.Stat("/dev/loop-control"); err != nil || os.Geteuid() != 0 {
		harness.Unavailable(t, "a loop device needs root")
	}
	env.MustTool("sh", "-c", "mkdir device drive && truncate -s 40M image && mkfs.ext4 -q -b 4096 image")
	disk, root := &failingDisk{data: []byte(harness.ReadFile(t, env.Path("image")))}, &fs.Inode{}
	server, err := fs.Mount(env.Path("device"), root, &fs.Options{
		MountOptions: fuse.MountOptions{AllowOther: true},
		OnAdd: func(ctx context.Context) {
			root.AddChild("disk", root.NewPersistentInode(ctx, disk, fs.StableAttr{}), false)
		},
	})
	env.Must(err)
	env.MustTool("mount", "-o", "loop", "device/disk", "drive")
	t.Cleanup(func() {
		env.MustTool("umount", "drive")
		harness.Eventually(t, "the loop device's release", func() bool { return server.Unmount() == nil })
	})
	return disk
}

// The page cache fails a read of any sound sector that it loads together with a bad one.
func TestAMountMendsSectorsThatTheDriveCannotRead(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	disk := newFailingDisk(t, env)
	harness.WriteTree(t, env.Path("source"), harness.Tree{"film": harness.Random(1, 6<<20)})
	env.MustRun("backup", "source", "drive/store", "--at", "2009-07-21")
	packs, err := filepath.Glob(env.Path("drive/store/packs/*"))
	env.Must(err)
	pack := harness.ReadFile(t, packs[0])
	for i := range 8 {
		disk.spoil(pack[(100+i*191)*sectorSize:][:sectorSize])
	}
	env.MustTool("sh", "-c", "umount drive && mount -o loop device/disk drive") // empties the page cache
	if _, err := os.ReadFile(packs[0]); err == nil {
		t.Fatal("the pack can still be read")
	}

	mount := env.Mount("drive/store")
	if harness.ReadFile(t, mount.Path("2009-07-21", "film")) != harness.ReadFile(t, env.Path("source", "film")) {
		t.Error("the mount gives other bytes")
	}
	if mount.Unmount(); strings.Count(mount.Output(), "from its parity") != 1 {
		t.Errorf("the mount says:\n%s", mount.Output())
	}
	env.Expect(4, "verify", "drive/store")
	env.MustRun("repair", "drive/store")
	if env.MustRun("verify", "drive/store"); harness.ReadFile(t, packs[0]) != pack {
		t.Error("repair has not brought the pack back")
	}
}

func filesIn(t *testing.T, dir string) (names []string) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		t.Fatal(err)
	}
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}

func TestParityOutlivesTheFirstRelease(t *testing.T) {
	t.Parallel()
	first, today := bothReleases(t)
	history := newSharedHistory(t, today.Env)
	orphans := func() []string {
		packs := filesIn(t, today.Path("store", "packs"))
		return slices.DeleteFunc(filesIn(t, today.Path("store", "parity")), func(name string) bool { return slices.Contains(packs, name) })
	}
	history.backUp(today, "store")
	history.backUp(today, "store")
	history.backUp(first, "store")
	if first.run("prune", "store", "--keep-last", "1"); len(orphans()) == 0 {
		t.Fatal("the first release has repacked nothing")
	}
	if history.backUp(today, "store"); len(orphans()) > 0 {
		t.Errorf("a backup has left the parity of %v", orphans())
	}
	today.run("repair", "store")
	if packs := filesIn(t, today.Path("store", "packs")); !slices.Equal(packs, filesIn(t, today.Path("store", "parity"))) {
		t.Errorf("after repair, some of the packs %v have no parity", packs)
	}
	first.run("verify", "store")

	// Each verifies at the other's centre.
	first.run("verify", "centre:"+today.Path("store"))
	if result := today.MustRun("verify", "centre:"+today.Path("store"), "--sample", "10"); !strings.Contains(result.Stderr, "has read everything") {
		t.Errorf("a sample at the first release's centre gives %+v", result)
	}
	today.Setenv("YESTERFS_PASSWORD", "secret")
	secret := "centre:" + today.Path("secret")
	today.run("init", secret, "--encrypt", "--no-parity")
	history.backUp(today, secret)
	if result := today.MustRun("verify", secret, "--sample", "10", "--mend"); result.Stderr != "" || strings.Contains(today.run("status", secret), "never") {
		t.Errorf("an encrypted store at the first release's centre gives %+v", result)
	}
}
