package scan

import (
	"context"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
)

// Filter tells why a path that an earlier point holds may be missing from the
// newest, although nobody deleted it. It is for one goroutine, and must be closed.
type Filter struct {
	tree   tree
	policy *policy
	cursor cursor
	top    *filterFolder
}

// filterFolder is a folder that the filter has come through.
type filterFolder struct {
	scope
	node     *node // nil if the folder cannot be opened
	leftOut  bool  // all that it holds is left out
	children map[string]*filterFolder
}

// NewFilter returns a filter that judges as a scan with these options would now.
func NewFilter(ctx context.Context, source *Source, opts Options) *Filter {
	f := &Filter{tree: newTree(ctx, source, opts.Stalled)}
	f.policy, f.cursor = newPolicy(&f.tree, &opts), cursor{tree: &f.tree}
	f.top = f.open(f.policy.top(), &node{folder: &folder{}})
	return f
}

// Close releases the filter, but not its source.
func (f *Filter) Close() { f.cursor.close() }

// LeavesOut reports whether a backup would leave out a path from the top of the source, which need not exist.
func (f *Filter) LeavesOut(path string, isDir bool) bool {
	dir, names := f.top, strings.Split(path, "/")
	for i, name := range names {
		last := i == len(names)-1
		if dir.leftOut || f.policy.excludes(&dir.scope, name, isDir || !last) {
			return true
		}
		if !last {
			dir = f.subfolder(dir, name)
		}
	}
	return false
}

func (f *Filter) subfolder(parent *filterFolder, name string) *filterFolder {
	if dir := parent.children[name]; dir != nil {
		return dir
	}
	dir := &filterFolder{scope: parent.enter(name), children: map[string]*filterFolder{}}
	if parent.node != nil {
		var st unix.Statx_t
		verdict := take
		h, err := f.cursor.enter(parent.node)
		if err == nil {
			verdict, err = f.policy.examine(h, &parent.scope, dirent{name, unix.DT_DIR}, &st)
		}
		if dir.leftOut = verdict != take; !dir.leftOut && err == nil {
			dir = f.open(dir.scope, &node{parent: parent.node, name: name, folder: &folder{volume: f.tree.inheritedVolume(parent.node, name, &st)}})
		}
	}
	parent.children[name] = dir
	return dir
}

// open reads what a folder adds to the rules. Whatever cannot be read adds nothing, as in a scan.
func (f *Filter) open(s scope, n *node) *filterFolder {
	dir := &filterFolder{scope: s, children: map[string]*filterFolder{}}
	h, err := f.cursor.enter(n)
	if err == nil && n.volume() == nil {
		h, err = f.tree.openVolume(h)
	}
	if err != nil {
		return dir
	}
	dir.node, dir.leftOut = n, n.parent != nil && isCache(h)
	dir.scope, _, _ = f.policy.withIgnoreFile(s, h)
	if s.only != nil {
		listing, _ := h.list(nil, make([]byte, listBuffer))
		_, dir.only = s.only.match(listing)
	}
	return dir
}

// OnAbsentDrive reports whether a path of a point was, or lay below, a mount point on which nothing is mounted now.
func (f *Filter) OnAbsentDrive(x *index.Index, point *index.Point, path string) (bool, error) {
	notes, id, dir := notesOf(point), uint64(index.RootID), &node{}
	if notes[id].mounted && f.tree.mounts.disks[f.tree.source.Name] == 0 {
		return true, nil
	}
	for name := range strings.SplitSeq(path, "/") {
		e, found, err := x.Lookup(id, name, point.Number)
		if !found || !e.IsDir() {
			return false, err
		}
		if notes[e.ID].mounted && !f.tree.isMountPoint(dir, name) {
			return true, nil
		}
		id, dir = e.ID, &node{parent: dir, name: name}
	}
	return false, nil
}
