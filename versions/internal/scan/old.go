package scan

import (
	"cmp"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

var errFolderTwice = fault.Damaged("the newest point holds one folder twice; remove it with `yesterfs prune --point`")

// addOld adds an entry to a folder's children. They must come in order of name.
func (s *Scan) addOld(dir *oldNode, e *index.Entry) *oldNode {
	child := &oldNode{Entry: *e, provenance: provenanceOf(s.lastNotes, dir.provenance, e), parent: dir}
	dir.children = append(dir.children, child)
	return child
}

// oldInode returns the old node, if any, that had n's inode number.
func (s *Scan) oldInode(n *node) *oldNode {
	if n.inode == 0 {
		return nil
	}
	// The first release did not record which volume a number belongs to.
	return cmp.Or(s.byInode[inode{n.volume().id, n.inode}], s.byInode[inode{0, n.inode}])
}

// listOld fills w.old with what a folder of the newest point holds.
func (w *walker) listOld(dir *oldNode) error {
	w.old = w.old[:0]
	if dir == nil {
		return nil
	}
	if _, again := w.loaded.LoadOrStore(dir.ID, true); again {
		return errFolderTwice
	}
	err := w.x.List(dir.ID, w.last.Number, "", func(e *index.Entry) bool {
		w.old = append(w.old, *e)
		return true
	})
	dir.count = len(w.old)
	return err
}

// loadRemoved loads all that lay under a folder whose path is gone. It may turn up elsewhere.
func (w *walker) loadRemoved(top *oldNode) error {
	if top == nil {
		return nil
	}
	for queue := []*oldNode{top}; len(queue) > 0; queue = queue[1:] {
		dir := queue[0]
		if err := w.listOld(dir); err != nil {
			return err
		}
		for i := range w.old {
			if child := w.addOld(dir, &w.old[i]); child.IsDir() {
				queue = append(queue, child)
			}
		}
	}
	return nil
}

// loadRemovedChildren calls loadRemoved for the old subfolders that no task will visit.
func (w *walker) loadRemovedChildren(dir *node) error {
	if dir.at == nil {
		return nil
	}
	nodes := dir.folder.children
	for _, f := range dir.at.children {
		for len(nodes) > 0 && nodes[0].name < f.Name {
			nodes = nodes[1:]
		}
		if f.IsDir() && (len(nodes) == 0 || nodes[0].at != f || nodes[0].folder == nil) {
			if err := w.loadRemoved(f); err != nil {
				return err
			}
		}
	}
	return nil
}
