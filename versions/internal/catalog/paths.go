package catalog

import (
	"sort"

	"github.com/yesterfs/yesterfs/index"
)

// dirName is a name in a folder.
type dirName struct {
	dir  uint64
	name string
}

func dirNameOf(e *index.Entry) dirName { return dirName{e.Dir, e.Name} }

// folderStay is a span of points during which a folder kept one name in one parent.
type folderStay struct {
	dirName
	span
}

func (c *Catalog) staysOf(dir uint64) ([]folderStay, error) {
	if stays, ok := c.stays[dir]; ok {
		return stays, nil
	}
	records, err := c.recordsOf(dir, nil)
	if err != nil {
		return nil, err
	}
	var stays []folderStay
	for _, r := range records {
		switch last := len(stays) - 1; {
		case last >= 0 && stays[last].hi > r.lo:
			return nil, ErrRepeated
		case last >= 0 && stays[last].hi == r.lo && stays[last].dirName == dirNameOf(r.Entry):
			stays[last].hi = r.hi
		default:
			stays = append(stays, folderStay{dirNameOf(r.Entry), r.span})
		}
	}
	if c.stays == nil {
		c.stays = map[uint64][]folderStay{}
	}
	c.stays[dir] = stays
	return stays, nil
}

// eachPath calls visit, in order, with each path that a name in a folder had during a span.
func (c *Catalog) eachPath(p dirName, during span, depth int, visit func(path string, during span)) error {
	if p.dir == 0 || p.dir == index.RootID {
		visit(p.name, during)
		return nil
	}
	if depth >= MaxDepth {
		return ErrTooDeep
	}
	stays, err := c.staysOf(p.dir)
	if err != nil {
		return err
	}
	for _, h := range stays[sort.Search(len(stays), func(i int) bool { return stays[i].hi > during.lo }):] {
		if h.lo >= during.hi {
			break
		}
		err := c.eachPath(h.dirName, h.cut(during), depth+1, func(dir string, s span) { visit(Join(dir, p.name), s) })
		if err != nil {
			return err
		}
	}
	return nil
}

type folderAt struct{ dir, point uint64 }

// folder returns a folder's own entry at a point, without reading its history. It
// finds a file too, if that was ever renamed.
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
