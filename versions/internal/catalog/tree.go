package catalog

import (
	"cmp"
	"errors"
	"io/fs"
	"path"
	"sort"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
)

// Item is a name in the history tree: a version, or a folder if Point is 0.
type Item struct {
	Name  string
	Point uint64
	Entry *index.Entry
}

func (c *Catalog) versionItem(v *version) Item {
	return Item{Name: v.name, Point: c.points[v.lo].Number, Entry: v.Entry}
}

func (c *Catalog) folderItem(n *node) (Item, error) {
	a, err := c.accessTo(n)
	state := index.State{Mode: unix.S_IFDIR | a.mode, UID: a.uid, GID: a.gid, Links: 1, Mtime: n.last().Mtime}
	return Item{Name: n.name, Entry: &index.Entry{Name: n.name, State: state}}, err
}

// Lookup returns what is at a path of the history tree, or fs.ErrNotExist.
func (c *Catalog) Lookup(treePath string) (Item, error) {
	if treePath == "" && len(c.points) == 0 {
		return Item{Entry: &index.Entry{State: index.State{Mode: unix.S_IFDIR | 0o555, Links: 1}}}, nil
	}
	dir, name := path.Split(treePath)
	parent, err := c.descend(strings.TrimSuffix(dir, "/"))
	if err != nil {
		return Item{}, err
	}
	if treePath == "" {
		return c.folderItem(parent)
	}
	n, err := c.child(parent, name)
	if err != nil {
		return Item{}, err
	}
	if n != nil {
		return c.folderItem(n)
	}
	versions, err := c.namedVersions(parent)
	for i := range versions {
		if versions[i].name == name {
			return c.versionItem(&versions[i]), nil
		}
	}
	return Item{}, cmp.Or(err, fs.ErrNotExist)
}

// List calls visit, in byte order, for the names after a given one in a folder of
// the history tree, until it returns false.
func (c *Catalog) List(treePath, after string, visit func(Item) bool) error {
	n, err := c.descend(treePath)
	if treePath == "" && errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	versions, err := c.namedVersions(n)
	if err != nil {
		return err
	}
	versions = versions[sort.Search(len(versions), func(i int) bool { return versions[i].name > after }):]
	more := true
	var failed error
	err = c.eachChild(n, after, func(child *node) bool {
		for ; more && len(versions) > 0 && versions[0].name < child.name; versions = versions[1:] {
			more = visit(c.versionItem(&versions[0]))
		}
		if more {
			var item Item
			item, failed = c.folderItem(child)
			more = failed == nil && visit(item)
		}
		return more
	})
	for ; err == nil && more && len(versions) > 0; versions = versions[1:] {
		more = visit(c.versionItem(&versions[0]))
	}
	return cmp.Or(err, failed)
}
