package fusefs

import (
	"path"
	"path/filepath"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/yesterfs/yesterfs/versions"
)

func (f *filesystem) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	n := node(in.NodeId)
	e, err := f.entry(n)
	if err != nil {
		return nil, f.status(n, err)
	}
	return []byte(f.target(n, &e)), fuse.OK
}

// target returns the text that a symlink has in the mount.
func (f *filesystem) target(n node, e *versions.Entry) string {
	if !f.opts.ConfineLinks || n.kind() == kindLink {
		return e.Target
	}
	point := f.point(n.point())
	dir := f.paths.path(f.paths.key(n.pathID()).parent)
	if n.kind() == kindVersion { // Its folder has the link's own path.
		inside, _ := confine(point.Source, path.Dir(dir), e.Target)
		return relative(path.Join("history", dir), path.Join("points", point.Name, inside))
	}
	if inside, left := confine(point.Source, dir, e.Target); left {
		return relative(dir, inside)
	}
	return e.Target
}

// confine returns the path within a point for the target of a link in dir, and
// whether the link as it stands would leave the point. What lay in the source is
// found there; for the rest, the point is taken as the root, as by chroot.
func confine(source, dir, target string) (inside string, left bool) {
	if !path.IsAbs(target) {
		if inside = path.Join(dir, target); filepath.IsLocal(inside) {
			return inside, false
		}
		target = path.Join("/", source, inside)
	}
	target = path.Clean(target)
	if inside, err := filepath.Rel(source, target); err == nil && filepath.IsLocal(inside) {
		return inside, true
	}
	return strings.TrimPrefix(target, "/"), true
}

// relative returns the way from a folder to a path, both given from one root.
func relative(dir, to string) string {
	way, _ := filepath.Rel("/"+dir, "/"+to) // Two absolute paths always have one.
	return way
}
