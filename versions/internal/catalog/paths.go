package catalog

import (
	"sort"

	"github.com/yesterfs/yesterfs/index"
)

// place is a name in a folder.
type place struct {
	dir  uint64
	name string
}

func placeOf(e *index.Entry) place { return place{e.Dir, e.Name} }

// home is where a folder was for a while.
type home struct {
	place
	span
}

func (c *Catalog) homesOf(dir uint64) ([]home, error) {
	if homes, ok := c.homes[dir]; ok {
		return homes, nil
	}
	records, err := c.recordsOf(dir, nil)
	if err != nil {
		return nil, err
	}
	var homes []home
	for _, r := range records {
		switch last := len(homes) - 1; {
		case last >= 0 && homes[last].hi > r.lo:
			return nil, ErrRepeated
		case last >= 0 && homes[last].hi == r.lo && homes[last].place == placeOf(r.Entry):
			homes[last].hi = r.hi
		default:
			homes = append(homes, home{placeOf(r.Entry), r.span})
		}
	}
	if c.homes == nil {
		c.homes = map[uint64][]home{}
	}
	c.homes[dir] = homes
	return homes, nil
}

// eachPath calls visit, in order, with each path that a place had during a span.
func (c *Catalog) eachPath(p place, during span, depth int, visit func(path string, during span)) error {
	if p.dir == 0 || p.dir == index.RootID {
		visit(p.name, during)
		return nil
	}
	if depth >= MaxDepth {
		return ErrTooDeep
	}
	homes, err := c.homesOf(p.dir)
	if err != nil {
		return err
	}
	for _, h := range homes[sort.Search(len(homes), func(i int) bool { return homes[i].hi > during.lo }):] {
		if h.lo >= during.hi {
			break
		}
		err := c.eachPath(h.place, h.cut(during), depth+1, func(dir string, s span) { visit(Join(dir, p.name), s) })
		if err != nil {
			return err
		}
	}
	return nil
}

type folderAt struct{ dir, point uint64 }

// folder returns a folder's own entry at a point, without reading its history.
func (c *Catalog) folder(dir, point uint64) (*index.Entry, error) {
	if e := c.found[folderAt{dir, point}]; e != nil {
		return e, nil
	}
	places, err := c.x.Places(dir)
	if err != nil {
		return nil, err
	}
	for _, p := range places {
		e, found, err := c.x.Lookup(p.Dir, p.Name, point)
		if err != nil {
			return nil, err
		}
		if found && e.ID == dir {
			if c.found == nil {
				c.found = map[folderAt]*index.Entry{}
			}
			c.found[folderAt{dir, point}] = &e
			return &e, nil
		}
	}
	return nil, errNowhere
}

// locator gives the paths of entries at one point.
type locator struct {
	*Catalog
	point uint64
	paths map[uint64]string
}

func (c *Catalog) locatorAt(point uint64) *locator {
	return &locator{c, point, map[uint64]string{0: "", index.RootID: ""}}
}

func (l *locator) path(e *index.Entry, depth int) (string, error) {
	dir, known := l.paths[e.Dir]
	if !known {
		if depth >= MaxDepth {
			return "", ErrTooDeep
		}
		parent, err := l.folder(e.Dir, l.point)
		if err != nil {
			return "", err
		}
		if dir, err = l.path(parent, depth+1); err != nil {
			return "", err
		}
		l.paths[e.Dir] = dir
	}
	return Join(dir, e.Name), nil
}
