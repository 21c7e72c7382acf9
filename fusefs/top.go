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

// A catalog is the root, points/ and checkpoints/ at one moment. It never changes.
type catalog struct {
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

func (f *filesystem) newCatalog(points []versions.Point, checkpoints []versions.Checkpoint) *catalog {
	link := func(name, target string, point uint64) node {
		return makeNode(kindLink, point, f.places.intern(site{parent: f.places.intern(site{name: name}), name: target}))
	}
	c := &catalog{points: points, checkpoints: checkpoints, changed: f.started}
	top := map[string]node{"points": pointsNode, "checkpoints": checkpointsNode, "history": historyNode}
	byName, named := map[string]node{}, map[string]node{}
	for _, p := range points {
		top[p.Day()] = makeNode(kindDay, p.Number, rootPlace)
		byName[p.Name] = makeNode(kindPoint, p.Number, rootPlace)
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
	if c := f.catalog.Load(); c != nil {
		if i, found := slices.BinarySearchFunc(c.points, number, byNumber); found {
			return c.points[i]
		}
	}
	// history/ comes straight from the store, and can be a moment ahead of the catalog.
	points, _ := f.store.Points(f.ctx)
	if i, found := slices.BinarySearchFunc(points, number, byNumber); found {
		return points[i]
	}
	return versions.Point{}
}

// currentCatalog returns the catalog. The first is made on demand, because that
// checks the whole index, and mounting does not wait for it.
func (f *filesystem) currentCatalog() (*catalog, error) {
	if c := f.catalog.Load(); c != nil {
		return c, nil
	}
	f.cataloging.Lock()
	defer f.cataloging.Unlock()
	if c := f.catalog.Load(); c != nil {
		return c, nil
	}
	return f.readCatalog(nil)
}

// readCatalog makes the store's present state the catalog, and returns old if that is it.
func (f *filesystem) readCatalog(old *catalog) (*catalog, error) {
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
	c := f.newCatalog(points, checkpoints)
	f.catalog.Store(c)
	return c, nil
}

// topFolder is the root, points/ or checkpoints/.
type topFolder struct{ *filesystem }

// entry describes one of these folders, or a link in one.
func (f topFolder) entry(n node) (versions.Entry, error) {
	c, err := f.currentCatalog()
	if err != nil {
		return versions.Entry{}, err
	}
	e := versions.Entry{Mode: unix.S_IFDIR | 0o555, UID: f.owner.Uid, GID: f.owner.Gid, Mtime: c.changed, Links: 2}
	if n.kind() == kindLink {
		e.Mode, e.Links, e.Target = unix.S_IFLNK|0o777, 1, f.places.site(n.place()).name
		if p := f.point(n.point()); p.Number != 0 {
			e.Mtime = p.Time
		}
	} else if l := c.folders[n]; l != nil {
		e.Links = l.links
	}
	return e, nil
}

func (f topFolder) lookup(dir node, name string) (node, versions.Entry, error) {
	c, err := f.currentCatalog()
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
	c, err := f.currentCatalog()
	if err != nil {
		return err
	}
	l := c.folders[dir]
	first, _ := slices.BinarySearch(l.names, after+"\x00")
	for _, name := range l.names[first:] {
		it := item{name: name, node: l.nodes[name], mark: f.places.intern(site{name: name})}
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
