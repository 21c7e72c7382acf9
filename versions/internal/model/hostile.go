package model

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// Quirks are the ways in which a hostile filesystem's metadata is no proof. The zero value has none.
type Quirks struct {
	Tick        time.Duration // times are multiples of it, and most changes fall into the same one
	Numbering   Numbering
	FrozenCtime bool // the ctime never moves; otherwise it is the mtime
}

// Numbering says how a hostile filesystem numbers its inodes at each snapshot, as if it were mounted anew.
type Numbering int

const (
	// Permuted shuffles the numbers.
	Permuted Numbering = iota
	// Reused counts the paths in order, so that a file takes the number of one that has gone.
	Reused
	// Colliding gives nearly all files one number.
	Colliding
)

// view is one snapshot as the hostile filesystem shows it.
type view struct {
	tree    Tree
	numbers map[string]uint64
}

// hostileFS serves the latest snapshot through FUSE, with nothing cached.
type hostileFS struct {
	quirks  Quirks
	view    atomic.Pointer[view]
	lookups atomic.Uint64
}

// mountHostile makes Dir a mount that shows each snapshot with the shape's quirks.
func (s *Source) mountHostile() {
	s.hostile = &hostileFS{quirks: s.Shape.Quirks}
	s.Snapshot()
	dir := s.t.TempDir()
	server, err := fs.Mount(dir, &hostileNode{fs: s.hostile, path: "."}, &fs.Options{
		MountOptions: fuse.MountOptions{DirectMount: true, Name: "hostile"}, NullPermissions: true,
	})
	if err != nil && os.Getenv("CI") != "true" {
		s.t.Skip("cannot mount:", err)
	}
	s.must(err)
	s.t.Cleanup(func() { s.must(server.Unmount()) })
	s.backing, s.Dir = s.Dir, dir
}

// number gives each path of the source an inode number. The names of one file share theirs.
func (s *Source) number() map[string]uint64 {
	numbers, given, alike := map[string]uint64{}, map[*inode]uint64{}, map[string]uint64{}
	order := s.rng.Perm(len(s.names))
	for i, name := range slices.Sorted(maps.Keys(s.names)) {
		n := s.names[name]
		if given[n] == 0 {
			// Only files that hold the same bytes need numbers of their own, or nothing could tell them from links.
			alike[n.Data]++
			given[n] = 2 + map[Numbering]uint64{Permuted: uint64(order[i]), Reused: uint64(i), Colliding: alike[n.Data]}[s.Shape.Numbering]
		}
		numbers[name] = given[n]
	}
	return numbers
}

// makeLookalikes makes folders that each hold a file of one name, size and time.
func (s *Source) makeLookalikes() {
	top := s.freePath(".")
	s.create(top, syscall.S_IFDIR|0o755, "")
	for i := range 8 {
		dir := fmt.Sprint(top, "/", i)
		s.create(dir, syscall.S_IFDIR|0o755, "")
		s.create(dir+"/key", syscall.S_IFREG|0o644, s.text(32))
	}
}

// overwriteOne changes a file's content, but not its size.
func (s *Source) overwriteOne() {
	if name := s.pick(File.IsRegular); name != "" {
		s.log = append(s.log, "overwrite "+name)
		s.rewrite(name, s.text(len(s.names[name].Data)))
	}
}

type hostileNode struct {
	fs.Inode
	fs   *hostileFS
	path string
}

func (n *hostileNode) file() File { return n.fs.view.Load().tree[n.path] }

func (n *hostileNode) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Attr = n.attr()
	return 0
}

func (n *hostileNode) attr() fuse.Attr {
	f := n.file()
	mtime := time.Unix(0, f.Mtime)
	ctime := mtime
	if n.fs.quirks.FrozenCtime {
		ctime = time.Unix(1, 0)
	}
	attr := fuse.Attr{Mode: f.Mode, Size: uint64(len(f.Data)), Nlink: uint32(max(f.Links, 1))}
	attr.SetTimes(&mtime, &mtime, &ctime)
	return attr
}

func (n *hostileNode) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	v, child := n.fs.view.Load(), &hostileNode{fs: n.fs, path: path.Join(n.path, name)}
	if v.numbers[child.path] == 0 {
		return nil, syscall.ENOENT
	}
	out.Attr = child.attr()
	if known := n.GetChild(name); known != nil && known.IsDir() && child.file().IsDir() && known.StableAttr().Ino == v.numbers[child.path] {
		return known, 0 // The kernel would fail the reading of a folder that it saw replaced.
	}
	// A generation of its own keeps the FUSE library from taking equal numbers for one file.
	return n.NewInode(ctx, child, fs.StableAttr{Mode: child.file().Type(), Ino: v.numbers[child.path], Gen: n.fs.lookups.Add(1)}), 0
}

// Readdir gives no types, as some filesystems do not.
func (n *hostileNode) Readdir(context.Context) (fs.DirStream, syscall.Errno) {
	var entries []fuse.DirEntry
	for name, number := range n.fs.view.Load().numbers {
		if name != "." && path.Dir(name) == n.path {
			entries = append(entries, fuse.DirEntry{Name: path.Base(name), Ino: number})
		}
	}
	return fs.NewListDirStream(entries), 0
}

func (n *hostileNode) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return nil, fuse.FOPEN_DIRECT_IO, 0
}

func (n *hostileNode) Read(_ context.Context, _ fs.FileHandle, p []byte, off int64) (fuse.ReadResult, syscall.Errno) {
	data := n.file().Data
	return fuse.ReadResultData(p[:copy(p, data[min(int(off), len(data)):])]), 0
}

func (n *hostileNode) Readlink(context.Context) ([]byte, syscall.Errno) {
	return []byte(n.file().Data), 0
}

func (n *hostileNode) Listxattr(_ context.Context, p []byte) (uint32, syscall.Errno) {
	if n.file().Xattr == "" {
		return 0, 0
	}
	return fill(p, XattrName+"\x00")
}

func (n *hostileNode) Getxattr(_ context.Context, name string, p []byte) (uint32, syscall.Errno) {
	if name != XattrName || n.file().Xattr == "" {
		return 0, syscall.ENODATA
	}
	return fill(p, n.file().Xattr)
}

func fill(p []byte, value string) (uint32, syscall.Errno) {
	if copy(p, value) < len(value) {
		return uint32(len(value)), syscall.ERANGE
	}
	return uint32(len(value)), 0
}
