package catalog

import (
	"cmp"
	"io/fs"
	"iter"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/index"
)

// node is a path, and everything that has been at it.
type node struct {
	parent     *node
	name       string
	depth      int
	records    []record         // in order, and only while they were at this path
	folders    map[uint64]spans // the folders among them
	allEntries []*index.Entry   // all that the same places held, under any path
}

// top is the parent of the root.
func (c *Catalog) top() *node {
	return &node{depth: -1, folders: map[uint64]spans{0: {{0, len(c.points)}}}}
}

// newChild makes a node from the versions of one name in the parent's folders.
// It returns nil if none of them was ever at this path.
func (c *Catalog) newChild(parent *node, versions []index.Entry) *node {
	n := &node{parent: parent, depth: parent.depth + 1}
	for i := range versions {
		e := &versions[i]
		n.name, n.allEntries = e.Name, append(n.allEntries, e)
		whole := c.spanOf(e)
		for _, window := range parent.folders[e.Dir].from(whole.lo) {
			s := whole.cut(window)
			if s.empty() {
				break
			}
			n.records = append(n.records, record{e, s})
		}
	}
	if n.records == nil {
		return nil
	}
	slices.SortStableFunc(n.records, byStart)
	for _, r := range n.records {
		if r.IsDir() {
			if n.folders == nil {
				n.folders = map[uint64]spans{}
			}
			n.folders[r.ID] = n.folders[r.ID].with(r.span)
		}
	}
	return n
}

// child returns nil for a name that was never in the node.
func (c *Catalog) child(n *node, name string) (*node, error) {
	versions, err := c.versionsIn(n, name)
	if err != nil {
		return nil, err
	}
	if len(versions) > 0 && n.depth >= MaxDepth {
		return nil, ErrTooDeep
	}
	return c.newChild(n, versions), nil
}

// versionsIn returns the versions of a name in all the folders of a node.
func (c *Catalog) versionsIn(n *node, name string) (versions []index.Entry, err error) {
	for dir := range n.folders {
		more, err := c.x.Versions(dir, name)
		if err != nil {
			return nil, err
		}
		versions = append(versions, more...)
	}
	return versions, nil
}

// descend gives fs.ErrNotExist for a path that never existed.
func (c *Catalog) descend(path string) (*node, error) {
	names := []string{""}
	if path != "" {
		names = append(names, strings.Split(path, "/")...)
	}
	n := c.top()
	for _, name := range names {
		var err error
		if n, err = c.child(n, name); err != nil || n == nil {
			return nil, cmp.Or(err, fs.ErrNotExist)
		}
	}
	return n, nil
}

func (n *node) last() record { return n.records[len(n.records)-1] }

// passesThrough reports whether a folder was, at a position, the node or one above it.
func (n *node) passesThrough(dir uint64, at int) bool {
	for ; n != nil; n = n.parent {
		if s := n.folders[dir].from(at); len(s) > 0 && s[0].lo <= at {
			return true
		}
	}
	return false
}

// eachChild calls visit, in order of name, for the children after a name, until it
// returns false. A child is valid during the call only.
func (c *Catalog) eachChild(n *node, after string, visit func(*node) bool) error {
	each := func(versions []index.Entry) bool {
		child := c.newChild(n, versions)
		return child == nil || visit(child)
	}
	if len(n.folders) > 1 {
		return c.mergeNames(n, after, each)
	}
	for dir := range n.folders {
		return c.x.EachName(dir, after, each)
	}
	return nil
}

// mergeNames is EachName over all the folders that have been at one path.
func (c *Catalog) mergeNames(n *node, after string, visit func([]index.Entry) bool) error {
	type cursor struct {
		next     func() ([]index.Entry, bool)
		versions []index.Entry
	}
	var queue []*cursor // the least name comes last
	advance := func(k *cursor) {
		var ok bool
		if k.versions, ok = k.next(); ok {
			at, _ := slices.BinarySearchFunc(queue, k.versions[0].Name, func(other *cursor, name string) int {
				return cmp.Or(cmp.Compare(name, other.versions[0].Name), -1)
			})
			queue = slices.Insert(queue, at, k)
		}
	}
	var failed error
	for dir := range n.folders {
		next, stop := iter.Pull(func(yield func([]index.Entry) bool) {
			err := c.x.EachName(dir, after, yield)
			failed = cmp.Or(failed, err)
		})
		defer stop()
		advance(&cursor{next: next})
	}
	var merged []index.Entry
	for len(queue) > 0 && failed == nil {
		merged = merged[:0]
		for len(queue) > 0 && (len(merged) == 0 || queue[len(queue)-1].versions[0].Name == merged[0].Name) {
			k := queue[len(queue)-1]
			merged, queue = append(merged, k.versions...), queue[:len(queue)-1]
			advance(k)
		}
		if failed == nil && !visit(merged) {
			break
		}
	}
	return failed
}
