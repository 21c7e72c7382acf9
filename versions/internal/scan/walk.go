package scan

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
)

// MaxDepth is how deeply folders may nest.
const MaxDepth = 4000

// task is a folder to be listed.
type task struct {
	scope
	dir   *node
	depth int
}

// walk lists the source on every core, and compares each folder with the one that had its path.
type walk struct {
	*Scan
	policy *policy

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
	if e, found, err := s.x.Lookup(0, "", s.last.Number); err != nil {
		return err
	} else if found {
		s.root.at = &oldNode{Entry: e, provenance: s.lastNotes[e.ID]}
	}
	w := &walk{Scan: s, policy: newPolicy(&s.tree, &s.opts), pending: 1}
	w.tasks, w.wake.L = []task{{scope: w.policy.top(), dir: s.root}}, &w.queue
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0)+2, 16) {
		workers.Go(func() { (&walker{walk: w, cursor: cursor{tree: &s.tree}}).run(ctx) })
	}
	workers.Wait()
	switch err := cmp.Or(w.err, ctx.Err()); {
	case err != nil || s.root.status == known:
		return err
	case s.root.status == vanished:
		return s.source.gone()
	}
	return fmt.Errorf("the source %s %w", s.source.Path, s.warnings[0].Err)
}

type walker struct {
	*walk
	cursor   cursor
	buffer   []byte
	listing  []dirent
	old      []index.Entry
	found    []task
	uid, gid uint32
	anyOwner bool
}

func (w *walker) run(ctx context.Context) {
	defer w.cursor.close()
	w.buffer = make([]byte, listBuffer)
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

// open opens and lists a folder.
func (w *walker) open(t *task) (handle, error) {
	dir := t.dir
	h, err := w.cursor.enter(dir)
	if err == nil && dir.folder.volume == nil {
		if h, err = w.openVolume(h); err == nil {
			w.followSnapshot(dir)
		}
	}
	if w.listing = w.listing[:0]; err == nil && (dir.parent == nil || !isPseudo(dir.volume().kind) || dir.volume() == dir.parent.volume()) {
		w.listing, err = h.list(w.listing, w.buffer)
	}
	if err == nil && t.depth > MaxDepth {
		err = fmt.Errorf("folders nest deeper than the limit of %d", MaxDepth)
	}
	return h, err
}

// followSnapshot lets the hints of a folder's old entries hold for a snapshot of their volume.
func (w *walker) followSnapshot(dir *node) {
	if v := dir.volume(); dir.at != nil && v.isSnapshotOf(dir.at.volume, w.source.Name != w.source.Path) {
		dir.at.volume = v.id
	}
}

func (w *walker) visit(ctx context.Context, t task) error {
	dir := t.dir
	h, err := w.open(&t)
	if w.noteOwner(dir); err != nil {
		w.fail(dir, err)
	} else if dir.parent != nil && hasName(w.listing, cacheTag) && isCache(h) {
		dir.status = vanished
	}
	switch dir.status {
	case vanished:
		return w.loadRemoved(dir.at)
	case unreadable:
		return nil
	}
	if err := w.listOld(dir.at); err != nil || w.keepAbsentDrive(dir, len(w.listing)) {
		return err
	}
	w.takeXattrs(dir)(h.xattrs())
	if hasName(w.listing, ignoreFile) {
		t.scope = w.readRules(h, t.scope)
	}
	w.listing, t.only = t.only.match(w.listing)
	old := w.old
	for _, d := range w.listing {
		if err := ctx.Err(); err != nil {
			return err
		}
		for ; len(old) > 0 && old[0].Name < d.name; old = old[1:] {
			w.addOld(dir.at, &old[0])
		}
		var was *index.Entry
		if len(old) > 0 && old[0].Name == d.name {
			was, old = &old[0], old[1:]
		}
		w.child(h, &t, d, was)
	}
	for i := range old {
		w.addOld(dir.at, &old[i])
	}
	w.opts.Meter.Add(int64(len(w.listing)), 0)
	return w.loadRemovedChildren(dir)
}

func (w *walker) readRules(dir handle, s scope) scope {
	n := &node{parent: dir.dir, name: ignoreFile}
	s, notes, err := w.policy.withIgnoreFile(s, dir)
	if err != nil {
		w.warn(n, fmt.Errorf("its rules were not applied: %w", err))
	}
	for _, note := range notes {
		w.note(n, note)
	}
	return s
}

// child compares one name with what it was.
func (w *walker) child(dir handle, t *task, d dirent, was *index.Entry) {
	n := node{parent: t.dir, name: d.name}
	var st unix.Statx_t
	verdict, err := w.policy.examine(dir, &t.scope, d, &st)
	if verdict != leaveOut && err == nil {
		n.setStat(&st)
		w.noteOwner(&n)
		if was != nil && w.unchanged(&n, was, provenanceOf(w.lastNotes, t.dir.at.provenance, was)) {
			if n.inherit(&was.State); st.Nlink == 1 && was.Group == 0 {
				t.dir.folder.holdsUnchanged = true
				return
			}
		}
	}
	if was != nil {
		n.at = w.addOld(t.dir.at, was)
		n.at.excluded = verdict == leaveOut
	}
	selected := t.only.child(d.name)
	switch {
	case verdict == leaveOut && selected != nil:
		w.warn(new(n), errSelectedAndExcluded)
	case verdict == leaveOut:
	case err != nil:
		w.keepFailed(t.dir.addChild(n), selected != nil, err)
	case selected != nil && !selected.accepts(&st):
		w.keepFailed(t.dir.addChild(n), true, unix.ENOTDIR)
	case w.root.at == nil && n.packUnread():
	default:
		w.keep(dir, t, t.dir.addChild(n), &st, verdict)
	}
}

// addChild takes a copy, so that the nodes of unchanged files cost no allocation.
func (n *node) addChild(child node) *node {
	n.folder.children = append(n.folder.children, &child)
	return &child
}

// keepFailed deals with a name that could not be examined.
func (w *walker) keepFailed(n *node, selected bool, err error) {
	if n.mode = 0; selected {
		w.keepStored(n, selectionError(err))
	} else {
		w.fail(n, err)
	}
	if n.status == unreadable && n.at != nil && n.at.IsDir() {
		n.folder = &folder{}
	}
}

// keep completes the node of a name that is part of the point, or queues it.
func (w *walker) keep(dir handle, t *task, n *node, st *unix.Statx_t, verdict verdict) {
	if n.at != nil && n.at.IsDir() != (n.kind() == unix.S_IFDIR) {
		n.at = nil
	}
	switch {
	case verdict == keepEmpty:
		n.folder, n.status, n.at = &folder{volume: t.dir.volume()}, known, nil
		n.folder.leftEmpty = true
	case n.kind() == unix.S_IFDIR:
		n.folder, n.status = &folder{volume: w.inheritedVolume(t.dir, n.name, st)}, known
		w.found = append(w.found, task{scope: t.enter(n.name), dir: n, depth: t.depth + 1})
	case n.kind() != unix.S_IFREG && n.status != known:
		n.status, n.unsure = known, !w.changeWillShow(n.volume(), st)
		if n.kind() == unix.S_IFLNK {
			target, err := dir.readLink(n.name, w.buffer)
			if err != nil {
				w.fail(n, err)
				return
			}
			n.more().target, n.size = target, int64(len(target))
		}
		w.takeXattrs(n)(dir.xattrsAt(n.name))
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
