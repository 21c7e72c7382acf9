package catalog

import "github.com/yesterfs/yesterfs/index"

// access is the owner and permissions of a folder of the history tree.
type access struct{ uid, gid, mode uint32 }

// accessTo returns permissions that let nobody list or enter more than every
// point let them. Versions keep their own permissions besides.
func (c *Catalog) accessTo(n *node) (access, error) {
	owner := n.last()
	for _, r := range n.records {
		if r.IsDir() {
			owner = r
		}
	}
	a := access{owner.UID, owner.GID, 0o555}
	for _, r := range n.records {
		if r.IsDir() {
			a.mode &= a.allowedBy(&r.State)
		}
	}
	// A version from an earlier path was behind folders that this path does not pass.
	versions, err := c.versionsOf(n)
	if err != nil {
		return access{}, err
	}
	for _, v := range versions {
		for dir, depth := v.Dir, 0; v.arrival > v.lo && dir != 0 && !n.parent.passesThrough(dir, v.lo); depth++ {
			if depth > MaxDepth {
				return access{}, ErrTooDeep
			}
			folder, err := c.folder(dir, c.points[v.lo].Number)
			if err != nil {
				return access{}, err
			}
			allowed := a.allowedBy(&folder.State)
			a.mode &= allowed & (allowed & 0o111 * 5)
			dir = folder.Dir
		}
	}
	return a, nil
}

// allowedBy restates a folder's permissions for a's owner and group. Each class
// gets what all of its possible members had.
func (a access) allowedBy(folder *index.State) uint32 {
	user, group, other := folder.Mode>>6&7, folder.Mode>>3&7, folder.Mode&7
	for name := range folder.Xattrs.All() {
		if name == "system.posix_acl_access" { // it may shut out anyone but the owner
			group, other = 0, 0
		}
	}
	if folder.GID != a.gid {
		group, other = group&other, group&other
	}
	if folder.UID != a.uid {
		user, group, other = group&other, group&user, other&user
	}
	return user<<6 | group<<3 | other
}
