package fusefs

import "github.com/yesterfs/yesterfs/versions"

// pointFolder is a folder that was backed up, as one point holds it.
type pointFolder struct{ *filesystem }

func (f pointFolder) child(dir node, e *versions.Entry) node {
	return dir.at(f.paths.intern(pathKey{dir.pathID(), e.Dir, e.Name}))
}

func (f pointFolder) lookup(dir node, name string) (node, versions.Entry, error) {
	parent, err := f.entry(dir)
	if err != nil {
		return 0, versions.Entry{}, err
	}
	e, err := f.store.Lookup(f.ctx, dir.point(), parent.ID, name)
	if err != nil {
		return 0, e, err
	}
	return f.child(dir, &e), e, nil
}

func (f pointFolder) list(dir node, after string, visit func(item) bool) error {
	parent, err := f.entry(dir)
	if err != nil {
		return err
	}
	return f.store.List(f.ctx, dir.point(), parent.ID, after, func(e *versions.Entry) bool {
		n := f.child(dir, e)
		return visit(item{e.Name, n, e, n.pathID()})
	})
}
