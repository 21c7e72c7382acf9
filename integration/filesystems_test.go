package integration

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// realFilesystem is a row of the table in docs/reliability.md.
type realFilesystem struct {
	harness.Filesystem
	proves bool // an unchanged file is not read
}

// guestModules holds what to load for the filesystems that are tried under user-mode Linux, since many
// kernels lack them. That is slow, so only `make test-fs FILESYSTEMS=all` does it.
var guestModules = map[string]string{"f2fs": "crc32_generic f2fs", "vfat": "vfat nls_cp437 nls_ascii nls_utf8 nls_iso8859-1"}

func onImage(name, format string) harness.Filesystem {
	return harness.Filesystem{
		Name: name, Tools: strings.Fields(format)[:1], Format: "truncate -s 320M image && " + format + " image", Mount: `mount -o loop image "$1"`,
	}
}

func served(name, format, mount string) harness.Filesystem {
	return harness.Filesystem{Name: name, Tools: []string{strings.Replace(name, "exfat", "mount.exfat", 1)}, Format: format, Mount: mount}
}

var (
	ext4  = onImage("ext4", "mkfs.ext4 -q")
	xfs   = onImage("xfs", "mkfs.xfs -q")
	btrfs = onImage("btrfs", "mkfs.btrfs -q")

	realFilesystems = []realFilesystem{
		{ext4, true},
		{onImage("ext2-whole-seconds", "mkfs.ext2 -q -I 128"), true},
		{xfs, true},
		{btrfs, true},
		{onImage("f2fs", "mkfs.f2fs -q"), true},
		{onImage("vfat", "mkfs.vfat -F 32"), false},
		{harness.Filesystem{Name: "overlay", Format: "mkdir work", Mount: `mount -t overlay -o lowerdir=a,upperdir=b,workdir=work none "$1"`}, false},
		{harness.SSHFS, false},
		{served("mergerfs", "", `exec mergerfs -f -o cache.files=off,category.create=rand,minfreespace=1M "$PWD/a:$PWD/b" "$1"`), false},
		{served("bindfs", "", `exec bindfs -f --ctime-from-mtime a "$1"`), false},
		{served("fuse-overlayfs", "mkdir work", `exec fuse-overlayfs -f -o lowerdir=a,upperdir=b,workdir=work "$1"`), false},
		{served("gocryptfs", "echo secret >key && gocryptfs -q -init -scryptn 10 -passfile key a", `exec gocryptfs -q -fg -passfile key a "$1"`), false},
		{served("rclone", "", `exec rclone mount --config /dev/null a "$1"`), false},
		{served("ntfs-3g", "truncate -s 64M image && mkntfs -qFf image", `exec ntfs-3g -o no_detach image "$1"`), false},
		{served("exfat-fuse", "truncate -s 64M image && mkfs.exfat image",
			`device=$(losetup --find --show image); trap 'losetup -d $device' EXIT; mount.exfat-fuse -d $device "$1" >/dev/null 2>&1`), false},
	}
)

func requireFilesystemTests(t *testing.T) {
	if t.Parallel(); os.Getenv("YESTERFS_FILESYSTEMS") == "" {
		t.Skip("`make test-fs` runs this")
	}
}

// lookalikes returns folders that each hold a file of one name and size.
func lookalikes(count int) harness.Tree {
	tree := harness.Tree{}
	for i := range count {
		tree[fmt.Sprintf("u%02d/key", i)] = fmt.Sprintf("key number %02d", i)
	}
	return tree
}

var longAgo = time.Date(2009, 7, 1, 12, 0, 0, 0, time.UTC)

// writeAsOfOld writes files and gives them all one mtime, as unpacking an archive may.
func writeAsOfOld(t *testing.T, dir string, tree harness.Tree) {
	t.Helper()
	harness.WriteTree(t, dir, tree)
	for name := range tree {
		if err := os.Chtimes(filepath.Join(dir, name), longAgo, longAgo); err != nil {
			t.Fatal(err)
		}
	}
}

func expectTree(t *testing.T, want harness.Tree, dir string) {
	t.Helper()
	got := harness.ReadTree(t, dir)
	for name, content := range got {
		if wanted, found := want[name]; !found || wanted != content {
			t.Errorf("%s holds %.40q, want %.40q", filepath.Join(dir, name), content, wanted)
		}
	}
	if len(got) != len(want) {
		t.Errorf("%s has %d entries, want %d", dir, len(got), len(want))
	}
}

// The source, the store and the destination all lie on the filesystem, which is mounted afresh for every step.
func TestFilesystemHoldsSourceStoreAndDestination(t *testing.T) {
	requireFilesystemTests(t)
	for _, kind := range realFilesystems {
		modules := guestModules[kind.Name]
		if modules != "" && os.Getenv("YESTERFS_FILESYSTEMS") != "all" {
			continue
		}
		t.Run(kind.Name, func(t *testing.T) {
			t.Parallel()
			env := harness.New(t)
			if modules != "" && env.RunUnderOwnKernel(modules) {
				return
			}
			drive, source := env.NewDrive(kind.Filesystem, env.Path("drive")), env.Path("drive/source")
			large := harness.Random(1, 1_500_000)
			tree := lookalikes(30)
			tree["large"], tree["empty"], tree["café/naïve"] = large, "", "accents"
			writeAsOfOld(t, source, tree)
			write := func(more harness.Tree) { writeAsOfOld(t, source, more); maps.Copy(tree, more) }
			move := func(from, to string) {
				env.Must(os.Rename(filepath.Join(source, from), filepath.Join(source, to)))
				tree[to+"/key"] = tree[from+"/key"]
				delete(tree, from+"/key")
			}
			trees, snapshots := map[string]harness.Tree{}, map[string]harness.Snapshot{}
			for i, edit := range []func(){
				func() { time.Sleep(3100 * time.Millisecond) }, // Whole seconds prove nothing until they are past.
				func() {},
				func() {
					write(harness.Tree{"u03/key": "KEY NUMBER 03", "large": large[:700_000] + "edit" + large[700_004:]})
				},
				func() { move("u05", "aside"); move("u06", "u05"); move("aside", "u06"); move("u07", "moved") },
				func() {
					env.Must(os.RemoveAll(filepath.Join(source, "u00")))
					delete(tree, "u00/key")
					write(harness.Tree{"new/key": "key number 99", "large": "start" + large})
				},
			} {
				edit()
				drive.Remount()
				day := fmt.Sprint("2009-07-2", i)
				r := backUp(t, env, "drive/source", "drive/store", "--at", day)
				if unread := r.BytesRead == 0; i == 1 && (unread != kind.proves || strings.Count(r.said, "--trust-mtime") == 1 == kind.proves) {
					t.Errorf("an unchanged source had %d bytes read, with the words %q", r.BytesRead, r.said)
				}
				if i == 1 && r.changes() > 0 {
					t.Errorf("an unchanged source gives %+v", r)
				}
				trees[day], snapshots[day] = maps.Clone(tree), harness.Snap(t, source)
			}
			if r := backUp(t, env, "drive/source", "drive/store", "--dry-run", "--trust-mtime"); !kind.proves && r.BytesRead > 0 {
				t.Errorf("%d bytes were read despite --trust-mtime", r.BytesRead)
			}
			drive.Remount()
			env.MustRun("prune", "drive/store", "--point", "2009-07-22_000000")
			delete(trees, "2009-07-22")
			drive.Remount()
			env.MustRun("verify", "drive/store", "--source", "drive/source")
			mount := env.Mount("drive/store")
			for day, want := range trees {
				expectTree(t, want, mount.Path(day))
				snapshots[day].Compare(t, mount.Path(day))
				env.MustRun("restore", "drive/store", day, "drive/"+day)
			}
			mount.Unmount()
			drive.Remount()
			for day, want := range trees {
				expectTree(t, want, env.Path("drive", day))
			}
			restoreWhatItMayLack(t, env)
		})
	}
}

// restoreWhatItMayLack restores links, modes and attributes to the drive. All content must
// arrive, and nothing else may be lost in silence.
func restoreWhatItMayLack(t *testing.T, env *harness.Env) {
	files := harness.Tree{"file": "content", "private": "mode 600"}
	harness.WriteTree(t, env.Path("rich"), files)
	env.MustTool("sh", "-ec", `cd rich; ln file hard; ln -s file symlink; chmod 600 private; chown 7:7 private`)
	env.RunCommand(env.Tool("setfattr", "-n", "user.note", "-v", "x", "rich/file")) // An older tmpfs has no such attributes.
	env.MustRun("backup", "rich", "rich-store")
	r := env.Run("restore", "rich-store", "latest", "drive/rich")
	files["hard"] = "content"
	for name, want := range files {
		if got := harness.ReadFile(t, env.Path("drive/rich", name)); got != want {
			t.Errorf("%s holds %q", name, got)
		}
	}
	lost := cmp.Diff(harness.Snap(t, env.Path("rich")), harness.Snap(t, env.Path("drive/rich")))
	if t.Logf("restore exits %d\n%s", r.Code, r.Stderr); lost != "" && r.Stderr == "" || r.Code != 0 && !strings.Contains(r.Stderr, "symlink") {
		t.Errorf("the restored files differ (-want +got):\n%s", lost)
	}
}

// Images that are built from folders of one shape have the same inode numbers and times.
func TestFilesystemImagesThatLookAlikeAreToldApart(t *testing.T) {
	requireFilesystemTests(t)
	for name, build := range map[string]string{
		"squashfs": "mksquashfs a image -quiet -all-time 1000000000",
		"ext4":     "mkfs.ext4 -q -d a image 8M && for f in key u/key; do debugfs -w -R \"sif $f ctime 20090701120000\" image; done",
	} {
		t.Run(name, func(t *testing.T) {
			env := harness.New(t)
			for _, content := range []string{"first", "other"} {
				drive := env.NewDrive(harness.Filesystem{
					Name: name, Tools: strings.Fields(build)[:1], Mount: `mount -o loop,ro image "$1"`,
					Format: "mkdir a/u; printf " + content + " | tee a/key >a/u/key; touch -d 2009-07-01 a/key a/u/key; " + build,
				}, env.Path("source"))
				env.MustRun("backup", "source", "store", "--exclude", "lost+found")
				env.MustRun("restore", "store", "latest", content)
				expectTree(t, harness.Tree{"key": content, "u/key": content}, env.Path(content))
				drive.Unmount()
			}
		})
	}
}

func TestFilesystemSnapshotsAreNotReadAgain(t *testing.T) {
	requireFilesystemTests(t)
	// A copy of the image is what a snapshot by LVM is.
	const copyImage = `cp --sparse=always "$0/image" snapshot.image; mkdir snapshot; mount -o loop`
	for _, kind := range []struct {
		harness.Filesystem
		snapshot string
	}{
		{ext4, copyImage + ` snapshot.image snapshot`},
		{xfs, copyImage + `,nouuid snapshot.image snapshot`},
		{btrfs, `btrfs subvolume snapshot -r drive drive/.snapshot; ln -s drive/.snapshot snapshot`},
	} {
		t.Run(kind.Name, func(t *testing.T) {
			t.Parallel()
			env := harness.New(t)
			drive, tree := env.NewDrive(kind.Filesystem, env.Path("drive")), lookalikes(10)
			harness.WriteTree(t, drive.Dir, tree)
			env.MustRun("backup", "drive", "store")
			harness.WriteTree(t, drive.Dir, harness.Tree{"u01/key": "edited"})
			env.Must(os.Rename(env.Path("drive/u02"), env.Path("drive/moved")))
			drive.Remount()
			env.MustTool("sh", "-ec", kind.snapshot, drive.Backing)
			r := backUp(t, env, "snapshot", "store", "--source-name", "drive")
			if r.BytesRead != int64(len("edited")) || r.Renamed != 1 || r.Updated != 1 {
				t.Errorf("the backup of the snapshot gives %+v", r)
			}
		})
	}
}
