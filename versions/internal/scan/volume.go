package scan

import (
	"cmp"
	"unsafe"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"
)

// ownKind is the type of our own mount, which is never backed up.
const ownKind = "fuse.yesterfs"

// provesChange reports whether the metadata of a type of filesystem is proof. The
// listed ones keep an inode's number for its life, give it to no other file
// meanwhile, and have this kernel set its ctime at every change. Any other may do
// none of that: FAT has no ctime, FUSE makes numbers up, a share passes on whatever
// its server has, and an image such as squashfs holds the times that it was given.
func provesChange(kind string) bool {
	switch kind {
	case "ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "bcachefs", "tmpfs":
		return true
	}
	return false
}

// isPseudo reports whether a type of filesystem shows the kernel's state, and holds no files worth keeping.
func isPseudo(kind string) bool {
	switch kind {
	case "proc", "sysfs", "devtmpfs", "devpts", "cgroup", "cgroup2", "cpuset", "debugfs", "tracefs", "securityfs", "selinuxfs",
		"smackfs", "configfs", "efivarfs", "pstore", "bpf", "binfmt_misc", "fusectl", "mqueue", "hugetlbfs", "nsfs", "nfsd",
		"rpc_pipefs", "resctrl", "binder", "fuse.lxcfs":
		return true
	}
	return false
}

// mayStall reports whether a filesystem of this type may depend on a server.
func mayStall(kind string) bool { return kind != "" && !provesChange(kind) && !isPseudo(kind) }

// kindOfMagic names a filesystem that the mount table lacks, such as a btrfs
// subvolume. The table comes first, since 9p passes on its server's magic number.
func kindOfMagic(magic uint32) string {
	const zfsMagic = 0x2fc12fc1
	return map[uint32]string{
		unix.EXT4_SUPER_MAGIC: "ext4", unix.XFS_SUPER_MAGIC: "xfs", unix.BTRFS_SUPER_MAGIC: "btrfs", zfsMagic: "zfs",
		unix.F2FS_SUPER_MAGIC: "f2fs", unix.BCACHEFS_SUPER_MAGIC: "bcachefs", unix.TMPFS_MAGIC: "tmpfs",
		unix.PROC_SUPER_MAGIC: "proc", unix.SYSFS_MAGIC: "sysfs",
	}[magic]
}

// volume is one mounted filesystem, or one btrfs subvolume, within a source.
type volume struct {
	kind     string // as in the mount table, or ""
	disk     uint64 // st_dev, which may be another at the next mount
	id       uint64 // the same at every mount; 0 unless its metadata is proof
	mounted  bool   // its top folder is a mount point
	noXattrs bool   // its top folder says that it has no extended attributes
}

func (v *volume) trusted() bool { return v.id != 0 }

// holds reports whether the inode number and the ctime in st are proof. They are not
// for a file that is mounted by itself, or in a folder that was mounted on meanwhile.
func (v *volume) holds(st *unix.Statx_t) bool { return v.trusted() && diskOf(st) == v.disk }

// isSnapshotOf reports whether the volume, in the place of the one with this id,
// goes on with that one's inodes. A snapshot by LVM keeps the id itself. One by
// btrfs keeps its upper half. One by ZFS keeps nothing, so the user must declare it.
func (v *volume) isSnapshotOf(id uint64, declared bool) bool {
	return id != 0 && (v.kind == "btrfs" && id>>32 == v.id>>32 || v.kind == "zfs" && declared)
}

// inheritedVolume returns the volume of parent if its subfolder lies on that too, or else nil.
func (t *tree) inheritedVolume(parent *node, name string, st *unix.Statx_t) *volume {
	if v := parent.volume(); diskOf(st) == v.disk && !t.isMountPoint(parent, name) {
		return v
	}
	return nil
}

// openVolume gives a folder, which is open as dir, a volume of its own. It returns a handle that suits the volume.
func (t *tree) openVolume(dir handle) (handle, error) {
	var st unix.Statx_t
	if err := dir.stat("", &st); err != nil {
		return dir, err
	}
	n := dir.dir
	v := &volume{kind: t.mounts.kinds[diskOf(&st)], disk: diskOf(&st)}
	if n.parent == nil {
		v.mounted = t.mounts.disks[t.source.Name] != 0
	} else {
		v.mounted = st.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0 || t.isMountPoint(n.parent, n.name)
	}
	var about unix.Statfs_t
	if !mayStall(v.kind) && dir.do("", func() error { return unix.Fstatfs(dir.fd, &about) }) == nil {
		if v.kind = cmp.Or(v.kind, kindOfMagic(uint32(about.Type))); provesChange(v.kind) {
			id := uint64(uint32(about.Fsid.Val[0]))<<32 | uint64(uint32(about.Fsid.Val[1]))
			v.id = cmp.Or(xfsID(dir.fd, v.kind), id, v.disk)
		}
	}
	v.noXattrs = !v.trusted() && dir.refusesXattrs()
	n.folder.volume = v
	n.setStat(&st)
	return t.handleOf(dir.fd, n), nil
}

// xfsID returns a hash of the UUID of an XFS filesystem, or else 0. The id that
// statfs gives there is the device's number, which a reboot or a snapshot changes.
func xfsID(fd int, kind string) uint64 {
	const request, uuidAt = 0x80705864, 64 // XFS_IOC_FSGEOMETRY_V1
	var geometry [112]byte
	if kind != "xfs" {
		return 0
	}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(&geometry))); errno != 0 {
		return 0
	}
	return xxh3.Hash(geometry[uuidAt : uuidAt+16])
}
