package scan

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Source is an open folder to back up. All access goes through descriptors and
// single names, so no path is too long and no symlink leads astray.
type Source struct {
	Path string // absolute, without symlinks
	Name string // the path that a point records; for a snapshot, that of the live folder
	fd   int
	stat unix.Statx_t
}

// OpenSource opens a folder.
func OpenSource(path string) (*Source, error) {
	s := &Source{}
	var err error
	if s.Path, err = realPath(path); err == nil {
		s.fd, err = unix.Open(s.Path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	}
	switch {
	case path == "" || errors.Is(err, fs.ErrNotExist):
		if err == nil {
			s.Close()
		}
		return nil, fmt.Errorf("the source %s does not exist; check the path, and that its drive is mounted", path)
	case errors.Is(err, unix.ENOTDIR):
		return nil, fmt.Errorf("the source %s is not a folder; name the folder that holds it", path)
	case err != nil:
		return nil, fmt.Errorf("the source %s cannot be read: %w; check its permissions", path, err)
	}
	if err := statAt(s.fd, "", &s.stat); err != nil {
		s.Close()
		return nil, fmt.Errorf("the source %s cannot be read: %w", path, err)
	}
	s.Name = s.Path
	return s, nil
}

// realPath returns the absolute path of something that exists, without symlinks.
func realPath(path string) (string, error) {
	path, err := filepath.EvalSymlinks(path) // first, since Abs would drop a "link/.."
	if err == nil {
		path, err = filepath.Abs(path)
	}
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

// SetName declares the source to be a snapshot of the folder at path, which need not exist.
func (s *Source) SetName(path string) (err error) {
	if s.Name, err = realPath(path); err != nil {
		s.Name, err = filepath.Abs(path)
	}
	return err
}

// Close releases the folder.
func (s *Source) Close() { unix.Close(s.fd) }

// Is reports whether path leads to the source.
func (s *Source) Is(path string) bool {
	id, ok := identify(path)
	return ok && id == inodeOf(&s.stat)
}

// relative turns an absolute path in the source, or in the live folder of which
// the source is a snapshot, into a path from the top of the source.
func (s *Source) relative(path string) (string, bool) {
	for _, top := range []string{s.Path, s.Name} {
		if rest, ok := strings.CutPrefix(path+"/", strings.TrimSuffix(top, "/")+"/"); ok {
			return strings.TrimSuffix(rest, "/"), true
		}
	}
	return "", false
}

// checkPresent notices a drive that went away, which would look like deleted files.
func (s *Source) checkPresent(top handle) error {
	err := top.do("", func() error {
		if !s.Is(s.Path) {
			return unix.ENOENT
		}
		return nil
	})
	if errors.Is(err, unix.ENOENT) {
		return s.gone()
	}
	return err
}

func (s *Source) gone() error {
	return fmt.Errorf("the source %s was moved or unmounted during the backup, so no point was made; run it again", s.Path)
}

type inode struct{ disk, number uint64 }

func inodeOf(st *unix.Statx_t) inode { return inode{diskOf(st), st.Ino} }

func diskOf(st *unix.Statx_t) uint64 { return unix.Mkdev(st.Dev_major, st.Dev_minor) }

func identify(path string) (inode, bool) {
	var st unix.Stat_t
	err := unix.Stat(path, &st)
	return inode{st.Dev, st.Ino}, err == nil
}

// tree is a source as one run sees it: with the mounts of that moment, and with
// a guard against those that stop answering.
type tree struct {
	source *Source
	mounts *mountTable
	guard  *stallGuard
}

func newTree(ctx context.Context, source *Source, stalled func(path string)) tree {
	return tree{source: source, mounts: readMountTable(), guard: &stallGuard{ctx: ctx, top: source.Path, report: stalled}}
}

// handleOf returns a handle for a descriptor of the folder dir, or of its parent.
func (t *tree) handleOf(fd int, dir *node) handle {
	h := handle{fd: fd, dir: dir}
	if v := dir.folder.volume; v == nil || !v.trusted() {
		h.guard = t.guard
	}
	return h
}

// cursor keeps one folder open for one goroutine, and the folder above it, from
// which the next one is most often reached.
type cursor struct {
	tree         *tree
	dir, parent  *node // nil if not open
	fd, parentFD int
}

// enter returns a handle of dir, valid until the next call.
func (c *cursor) enter(dir *node) (handle, error) {
	var way []*node
	n := dir
	for ; n != c.dir && n != c.parent && n.parent != nil; n = n.parent {
		way = append(way, n)
	}
	switch n {
	case c.dir:
	case c.parent:
		unix.Close(c.fd)
		c.dir, c.fd, c.parent = c.parent, c.parentFD, nil
	default:
		c.close()
		if err := c.descend(c.tree.source.fd, n, "."); err != nil {
			return handle{}, err
		}
	}
	for _, n := range slices.Backward(way) {
		if err := c.descend(c.fd, n, n.name); err != nil {
			return handle{}, err
		}
	}
	return c.tree.handleOf(c.fd, dir), nil
}

func (c *cursor) descend(parent int, dir *node, name string) error {
	var fd int
	err := c.tree.handleOf(parent, dir).do("", func() (err error) { fd, err = openAt(parent, name, unix.O_DIRECTORY); return err })
	if err != nil {
		return err
	}
	if c.parent != nil {
		unix.Close(c.parentFD)
	}
	c.parent, c.parentFD, c.dir, c.fd = c.dir, c.fd, dir, fd
	return nil
}

func (c *cursor) open(n *node) (handle, error) {
	dir, err := c.enter(n.parent)
	if err != nil {
		return handle{}, err
	}
	return dir.open(n.name, 0)
}

// close does not wait for a server, which the closing of a folder never does.
func (c *cursor) close() {
	if c.dir != nil {
		unix.Close(c.fd)
	}
	if c.parent != nil {
		unix.Close(c.parentFD)
	}
	c.dir, c.parent = nil, nil
}
