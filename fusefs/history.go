package fusefs

import (
	"io/fs"
	"path"
	"sync"

	"github.com/yesterfs/yesterfs/versions"
)

// historyFolder is history/ or a folder below it.
type historyFolder struct{ *filesystem }

func (f historyFolder) entry(dir node) (versions.Entry, error) {
	found, err := f.store.LookupHistory(f.ctx, f.paths.path(dir.pathID()))
	if err == nil && found.Point != 0 {
		err = fs.ErrNotExist
	}
	return found.Entry, err
}

// child returns the node of a name. A backup or prune can give a name to another
// version, so the node of a version is made from where it lies in its point.
func (f historyFolder) child(dir node, found *versions.HistoryItem) node {
	if found.Point == 0 {
		return dir.at(f.paths.intern(pathKey{parent: dir.pathID(), name: found.Name}))
	}
	return makeNode(kindVersion, found.Point, f.paths.intern(pathKey{dir.pathID(), found.Entry.Dir, found.Entry.Name}))
}

func (f historyFolder) lookup(dir node, name string) (node, versions.Entry, error) {
	f.history.add(dir)
	found, err := f.store.LookupHistory(f.ctx, path.Join(f.paths.path(dir.pathID()), name))
	if err != nil {
		return 0, versions.Entry{}, err
	}
	return f.child(dir, &found), found.Entry, nil
}

func (f historyFolder) list(dir node, after string, visit func(item) bool) error {
	f.history.add(dir)
	return f.store.ListHistory(f.ctx, f.paths.path(dir.pathID()), after, func(found *versions.HistoryItem) bool {
		cursor := f.paths.intern(pathKey{parent: dir.pathID(), name: found.Name})
		return visit(item{found.Name, f.child(dir, found), &found.Entry, cursor})
	})
}

// folderSet is a set of nodes that is safe for concurrent use.
type folderSet struct {
	mu    sync.Mutex
	nodes map[node]struct{}
}

func (s *folderSet) add(n node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.nodes == nil {
		s.nodes = map[node]struct{}{}
	}
	s.nodes[n] = struct{}{}
}

// take empties the set and returns what it held.
func (s *folderSet) take() map[node]struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	nodes := s.nodes
	s.nodes = nil
	return nodes
}
