package fusefs

import (
	"cmp"
	"io/fs"
	"maps"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/versions"
)

// A topLevel is the root, points/ and checkpoints/ at one moment. It never changes.
type topLevel struct {
	points      []versions.Point
	checkpoints []versions.Checkpoint
	folders     map[node]*listing
	changed     time.Time // the date of these folders
}

type listing struct {
	nodes map[string]node
	names []string // sorted
	links uint32
}

func newListing(nodes map[string]node) *listing {
	l := &listing{nodes: nodes, names: slices.Sorted(maps.Keys(nodes)), links: 2}
	for _, n := range nodes {
		if n.kind() != kindLink {
			l.links++
		}
	}
	return l
}

func (f *filesystem) newTopLevel(points []versions.Point, checkpoints []versions.Checkpoint) *topLevel {
	link := func(name, target string, point uint64) node {
		return makeNode(kindLink, point, f.paths.intern(pathKey{parent: f.paths.intern(pathKey{name: name}), name: target}))
	}
	c := &topLevel{points: points, checkpoints: checkpoints, changed: f.started}
	top := map[string]node{"points": pointsNode, "checkpoints": checkpointsNode, "history": historyNode}
	byName, named := map[string]node{}, map[string]node{}
	for _, p := range points {
		top[p.Day()] = makeNode(kindDay, p.Number, rootPath)
		byName[p.Name] = makeNode(kindPoint, p.Number, rootPath)
	}
	if len(points) > 0 {
		newest := points[len(points)-1]
		top["latest"], c.changed = link("latest", newest.Day(), newest.Number), newest.Time
	}
	for _, checkpoint := range checkpoints {
		named[checkpoint.Name] = link(checkpoint.Name, "../points/"+checkpoint.Point.Name, checkpoint.Point.Number)
	}
	c.folders = map[node]*listing{topNode: newListing(top), pointsNode: newListing(byName), checkpointsNode: newListing(named)}
	return c
}

// point returns the point with a number, or the zero one if it has been pruned.
func (f *filesystem) point(number uint64) versions.Point {
	byNumber := func(p versions.Point, number uint64) int { return cmp.Compare(p.Number, number) }
	if c := f.top.Load(); c != nil {
		if i, found := slices.BinarySearchFunc(c.points, number, byNumber); found {
			return c.points[i]
		}
	}
	// history/ comes straight from the store, and can be a moment ahead of the top level.
	points, _ := f.store.Points(f.ctx)
	if i, found := slices.BinarySearchFunc(points, number, byNumber); found {
		return points[i]
	}
	return versions.Point{}
}

// currentTopLevel returns the top level. The first is made on demand, because that
// checks the whole index, and mounting does not wait for it.
func (f *filesystem) currentTopLevel() (*topLevel, error) {
	if c := f.top.Load(); c != nil {
		return c, nil
	}
	f.loadingTop.Lock()
	defer f.loadingTop.Unlock()
	if c := f.top.Load(); c != nil {
		return c, nil
	}
	return f.readTopLevel(nil)
}

// readTopLevel builds the top level from the store, or returns old if nothing has changed.
func (f *filesystem) readTopLevel(old *topLevel) (*topLevel, error) {
	points, err := f.store.Points(f.ctx)
	if err != nil {
		return nil, err
	}
	checkpoints, err := f.store.Checkpoints(f.ctx)
	if err != nil {
		return nil, err
	}
	samePoint := func(a, b versions.Point) bool { return a.Number == b.Number }
	sameCheckpoint := func(a, b versions.Checkpoint) bool { return a.Name == b.Name && samePoint(a.Point, b.Point) }
	if old != nil && slices.EqualFunc(old.points, points, samePoint) && slices.EqualFunc(old.checkpoints, checkpoints, sameCheckpoint) {
		return old, nil
	}
	c := f.newTopLevel(points, checkpoints)
	f.top.Store(c)
	return c, nil
}

// topFolder is the root, points/ or checkpoints/.
type topFolder struct{ *filesystem }

// entry describes one of these folders, or a link in one.
func (f topFolder) entry(n node) (versions.Entry, error) {
	c, err := f.currentTopLevel()
	if err != nil {
		return versions.Entry{}, err
	}
	e := versions.Entry{Mode: unix.S_IFDIR | 0o555, UID: f.owner.Uid, GID: f.owner.Gid, Mtime: c.changed, Links: 2}
	if n.kind() == kindLink {
		e.Mode, e.Links, e.Target = unix.S_IFLNK|0o777, 1, f.paths.key(n.pathID()).name
		if p := f.point(n.point()); p.Number != 0 {
			e.Mtime = p.Time
		}
	} else if l := c.folders[n]; l != nil {
		e.Links = l.links
	}
	return e, nil
}

func (f topFolder) lookup(dir node, name string) (node, versions.Entry, error) {
	c, err := f.currentTopLevel()
	if err != nil {
		return 0, versions.Entry{}, err
	}
	n, found := c.folders[dir].nodes[name]
	if !found {
		return 0, versions.Entry{}, fs.ErrNotExist
	}
	e, err := f.filesystem.entry(n)
	return n, e, err
}

func (f topFolder) list(dir node, after string, visit func(item) bool) error {
	c, err := f.currentTopLevel()
	if err != nil {
		return err
	}
	l := c.folders[dir]
	first, _ := slices.BinarySearch(l.names, after+"\x00")
	for _, name := range l.names[first:] {
		it := item{name: name, node: l.nodes[name], cursor: f.paths.intern(pathKey{name: name})}
		// A point that is damaged, or was pruned a moment ago, must not hide the others.
		if e, err := f.filesystem.entry(it.node); err == nil {
			it.entry = &e
		}
		if !visit(it) {
			break
		}
	}
	return nil
}
