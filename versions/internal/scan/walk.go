package scan

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/ignore"
)

const (
	// MaxDepth is how deeply folders may nest.
	MaxDepth = 4000

	ignoreFile        = ".yesterfsignore"
	cacheTag          = "CACHEDIR.TAG"
	cacheTagSignature = "Signature: 8a477f597d28d172789f06886806bc55"
)

// task is a folder to be listed.
type task struct {
	dir   *node
	path  string
	rules *ignore.Rules
	depth int
}

// walk lists the source on every core, and compares each folder with the one that had its path.
type walk struct {
	*Scan
	skip       map[inode]bool
	mountDisks map[uint64]bool
	mountNames map[string]bool

	queue   sync.Mutex
	wake    sync.Cond
	tasks   []task
	pending int
	err     error
	loaded  sync.Map // IDs of the old folders listed, since a damaged index might repeat one
}

func (s *Scan) walk(ctx context.Context) error {
	s.opts.Meter.Stage("scanning", 0, 0)
	s.root = &node{folder: &folder{}, status: known}
	s.root.setStat(&s.source.stat)
	if e, found, err := s.x.Lookup(0, "", s.last.Number); err != nil {
		return err
	} else if found {
		s.root.at = &oldNode{Entry: e}
	}
	w := &walk{Scan: s, skip: map[inode]bool{}, tasks: []task{{dir: s.root}}, pending: 1}
	w.wake.L = &w.queue
	for _, path := range s.opts.Skip {
		if id, ok := identify(path); ok {
			w.skip[id] = true
		}
	}
	w.mountDisks, w.mountNames = ownMounts()
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0)+2, 16) {
		workers.Go(func() { (&walker{walk: w, cursor: cursor{source: s.source}}).run(ctx) })
	}
	workers.Wait()
	if w.err == nil && s.root.status == vanished {
		return s.source.gone()
	}
	if w.err == nil && s.root.status != known {
		return fmt.Errorf("the source %s %w", s.source.Path, s.warnings[0].Err)
	}
	return w.err
}

type walker struct {
	*walk
	cursor
	dirents  []byte
	old      []index.Entry
	found    []task
	uid, gid uint32
	anyOwner bool
}

func (w *walker) run(ctx context.Context) {
	defer w.close()
	w.dirents = make([]byte, 32<<10)
	w.queue.Lock()
	defer w.queue.Unlock()
	for w.pending > 0 && w.err == nil {
		if len(w.tasks) == 0 {
			w.wake.Wait()
			continue
		}
		t := w.tasks[len(w.tasks)-1]
		w.tasks, w.found = w.tasks[:len(w.tasks)-1], w.found[:0]
		w.queue.Unlock()
		err := w.visit(ctx, t)
		w.queue.Lock()
		if w.err == nil {
			w.err = err
		}
		w.tasks, w.pending = append(w.tasks, w.found...), w.pending+len(w.found)-1
		w.wake.Broadcast()
	}
}

func (w *walker) names(fd int) ([]string, error) {
	var names []string
	if _, err := unix.Seek(fd, 0, 0); err != nil {
		return nil, err
	}
	for {
		var n int
		if err := retry(func() (err error) { n, err = unix.Getdents(fd, w.dirents); return err }); err != nil {
			return nil, err
		}
		if n == 0 {
			slices.Sort(names)
			return slices.Compact(names), nil
		}
		_, _, names = unix.ParseDirent(w.dirents[:n], -1, names)
	}
}

func (w *walker) visit(ctx context.Context, t task) error {
	dir := t.dir
	w.noteOwner(dir)
	fd, err := w.enter(dir)
	var names []string
	if err == nil {
		names, err = w.names(fd)
	}
	if err == nil && t.depth > MaxDepth {
		err = fmt.Errorf("folders nest deeper than the limit of %d", MaxDepth)
	}
	if err != nil {
		w.fail(dir, err)
	} else if _, tagged := slices.BinarySearch(names, cacheTag); tagged && dir.parent != nil && isCacheTag(fd) {
		dir.status = vanished
	}
	if dir.status == vanished {
		return w.loadRemoved(dir.at)
	}
	if dir.status == unreadable {
		return nil
	}
	w.takeXattrs(dir)(xattrsOf(fd))
	if _, found := slices.BinarySearch(names, ignoreFile); found {
		t.rules = w.readRules(fd, t)
	}
	if err := w.listOld(dir.at); err != nil {
		return err
	}
	old := w.old
	for i, name := range names {
		if i%1024 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		for ; len(old) > 0 && old[0].Name < name; old = old[1:] {
			dir.at.addChild(&old[0])
		}
		var was *index.Entry
		if len(old) > 0 && old[0].Name == name {
			was, old = &old[0], old[1:]
		}
		w.child(fd, t, name, was)
	}
	for i := range old {
		dir.at.addChild(&old[i])
	}
	w.opts.Meter.Add(int64(len(names)), 0)
	return w.loadRemovedChildren(dir)
}

// child compares one name with what it was.
func (w *walker) child(fd int, t task, name string, was *index.Entry) {
	n := node{parent: t.dir, name: name}
	var st unix.Statx_t
	wanted, err := w.examine(fd, t, name, &st)
	if wanted && err == nil {
		n.setStat(&st)
		w.noteOwner(&n)
		if was != nil && w.unchanged(&n, was) {
			if n.inherit(&was.State); st.Nlink == 1 && was.Group == 0 {
				t.dir.folder.holdsUnchanged = true
				return
			}
		}
	}
	if was != nil {
		n.at = t.dir.at.addChild(was)
	}
	if wanted {
		w.keep(fd, t, n, &st, err)
	}
}

// keep adds a node to the tree. It takes a copy, so that unchanged files cost no allocation.
func (w *walker) keep(fd int, t task, value node, st *unix.Statx_t, err error) {
	n := &value
	t.dir.folder.children = append(t.dir.folder.children, n)
	if n.at != nil && n.at.IsDir() != (n.kind() == unix.S_IFDIR) && err == nil {
		n.at = nil
	}
	switch {
	case err != nil:
		if w.fail(n, err); n.status == unreadable && n.at != nil && n.at.IsDir() {
			n.folder = &folder{}
		}
	case n.kind() == unix.S_IFDIR:
		n.folder, n.status = &folder{}, known
		if w.opts.OneFileSystem && diskOf(st) != diskOf(&w.Scan.source.stat) {
			n.at = nil // the mount point stays, empty
			return
		}
		w.found = append(w.found, task{dir: n, path: join(t.path, n.name), rules: t.rules, depth: t.depth + 1})
	case n.kind() != unix.S_IFREG && n.status != known:
		n.status, n.unsure = known, !outlastTick(st.Ctime)
		if n.kind() == unix.S_IFLNK {
			w.readLink(fd, n)
		}
		w.takeXattrs(n)(xattrsAt(fd, n.name))
	}
}

// examine stats a name, and reports whether it is to be backed up.
func (w *walker) examine(fd int, t task, name string, st *unix.Statx_t) (wanted bool, err error) {
	// Our own mount may be stopped or another user's, so it must not be asked anything.
	if w.mountNames[name] && unix.Statx(fd, name, unix.AT_SYMLINK_NOFOLLOW|unix.AT_STATX_DONT_SYNC, 0, st) == nil &&
		w.mountDisks[diskOf(st)] && diskOf(st) != diskOf(&w.Scan.source.stat) {
		return false, nil
	}
	if err = statAt(fd, name, st); err == nil && len(name) > index.MaxName {
		err = unix.ENAMETOOLONG
	}
	isDir := err == nil && st.Mode&unix.S_IFMT == unix.S_IFDIR
	if isDir && w.skip[inodeOf(st)] {
		return false, nil
	}
	if w.opts.Exclude == nil && t.rules == nil {
		return true, err
	}
	// What cannot be examined may be a folder.
	path := join(t.path, name)
	excluded, matched := w.opts.Exclude.Match(path, isDir || err != nil)
	if !matched {
		excluded, _ = t.rules.Match(path, isDir || err != nil)
	}
	return !excluded, err
}

func join(dir, name string) string {
	if dir == "" {
		return name
	}
	return dir + "/" + name
}

func (w *walker) readLink(fd int, n *node) {
	size, err := unix.Readlinkat(fd, n.name, w.dirents[:unix.PathMax])
	if err == nil && (size == 0 || size == unix.PathMax) {
		err = errors.New("the symlink's target is empty or too long")
	}
	if err != nil {
		w.fail(n, err)
		return
	}
	n.more().target, n.size = string(w.dirents[:size]), int64(size)
}

// takeXattrs returns a function that gives n the attributes that could be read.
func (s *Scan) takeXattrs(n *node) func(index.Xattrs, error) {
	return func(x index.Xattrs, err error) {
		if n.setXattrs(x); err != nil {
			n.unsure = true
			s.warn(n, fmt.Errorf("its extended attributes cannot all be stored: %w", err))
		}
	}
}

func (w *walker) noteOwner(n *node) {
	if w.anyOwner && n.uid == w.uid && n.gid == w.gid {
		return
	}
	w.uid, w.gid, w.anyOwner = n.uid, n.gid, true
	w.mu.Lock()
	defer w.mu.Unlock()
	w.uids[n.uid], w.gids[n.gid] = true, true
}

// readSmall returns the start of a regular file, and nil for anything else.
func readSmall(dir int, name string, limit int) ([]byte, error) {
	var st unix.Statx_t
	if err := statAt(dir, name, &st); err != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil, err
	}
	fd, err := openAt(dir, name, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	data := make([]byte, min(st.Size, uint64(limit)))
	n, err := readAt(fd, data, 0)
	return data[:n], err
}

func isCacheTag(dir int) bool {
	start, _ := readSmall(dir, cacheTag, len(cacheTagSignature))
	return bytes.Equal(start, []byte(cacheTagSignature))
}

func (w *walker) readRules(fd int, t task) *ignore.Rules {
	file, err := readSmall(fd, ignoreFile, ignore.MaxFile+1)
	n := &node{parent: t.dir, name: ignoreFile}
	if file == nil && err == nil {
		w.note(n, errors.New("it is not a regular file, so no rules were read from it; put a copy in place of a symlink"))
		return t.rules
	}
	var patterns []string
	if err == nil {
		patterns, err = ignore.Decode(file)
	}
	if err != nil {
		w.warn(n, fmt.Errorf("its rules were not applied: %w", err))
		return t.rules
	}
	for _, err := range ignore.BadLines(file) {
		w.note(n, err)
	}
	return t.rules.With(t.path, patterns)
}
