package catalog

// FolderPaths calls visit, in order, with each path that a folder has had, and the
// positions of the points from lo up to hi at which it had it. A path ends in a
// slash, except for the root's, which is empty.
func (c *Catalog) FolderPaths(dir uint64, visit func(prefix string, lo, hi int)) error {
	return c.eachPath(dirName{dir: dir}, span{0, len(c.points)}, 0, func(prefix string, s span) { visit(prefix, s.lo, s.hi) })
}
