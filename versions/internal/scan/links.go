package scan

import (
	"cmp"
	"slices"

	"github.com/yesterfs/yesterfs/index"
)

// inodeState is what two names must share for one reading to serve both. The number
// alone will not do, since it can be reused during the walk.
type inodeState struct {
	inode
	size, born   int64
	mtime, ctime index.Time
}

func (n *node) inodeState() inodeState {
	return inodeState{n.rare.inode, n.size, n.born, n.mtime(), index.Time{Sec: n.ctimeSec, Nsec: n.ctimeNsec}}
}

// otherName is a further name of a file that is read under its first.
type otherName struct{ node, first *node }

// shareReadings gives each otherName the reading of its first name. It returns those
// whose first name had gone or been replaced, which must be read themselves.
func shareReadings(otherNames []otherName) (unread []*node) {
	for _, t := range otherNames {
		n, first := t.node, t.first
		if first.status != known || first.inode != n.inode || first.born != n.born || !first.rare.linked {
			unread = append(unread, n)
			continue
		}
		shared := *first
		shared.parent, shared.name, shared.at, shared.rare = n.parent, n.name, n.at, new(*first.rare)
		*n = shared
	}
	return unread
}

// linkKey is what the names of one hard-linked file share. The inode number alone
// will not do: some filesystems repeat numbers, and a file that changed between
// the readings of two names is two files.
type linkKey struct {
	inode
	index.State
}

func (n *node) linkKey() linkKey {
	key := linkKey{n.rare.inode, n.state()}
	key.ID = 0
	return key
}

// tieLinks gives the names of each inode a group, which is the ID of one of them.
func (s *Scan) tieLinks(groups map[linkKey][]*node) error {
	if len(groups) == 0 {
		return nil
	}
	taken, err := s.keptGroups()
	if err != nil {
		return err
	}
	for _, names := range groups {
		slices.SortFunc(names, func(a, b *node) int { return cmp.Compare(a.id, b.id) })
		// A group keeps its number if it can. In a copy of a store, that need not be the lowest.
		i := slices.IndexFunc(names, func(n *node) bool { return !taken[n.id] && n.at != nil && n.at.Group == n.id })
		if i < 0 {
			i = slices.IndexFunc(names, func(n *node) bool { return !taken[n.id] })
		}
		if i >= 0 && len(names) > 1 {
			for _, n := range names {
				n.rare.group, n.rare.links = names[i].id, uint32(len(names))
			}
		}
	}
	return nil
}

// keptGroups returns the groups of the files that could not be read, and so stay as
// they were. Their other names may have new content, and must not pass for the same file.
func (s *Scan) keptGroups() (map[uint64]bool, error) {
	groups, entered := map[uint64]bool{}, map[uint64]bool{}
	var folders []uint64
	note := func(e *index.Entry) bool {
		if groups[e.Group] = true; e.IsDir() && !entered[e.ID] {
			folders, entered[e.ID] = append(folders, e.ID), true
		}
		return true
	}
	for _, f := range s.oldNodes {
		if f.successor != nil && f.successor.status == unreadable {
			note(&f.Entry)
		}
	}
	for i := 0; i < len(folders); i++ {
		if err := s.x.List(folders[i], s.last.Number, "", note); err != nil {
			return nil, err
		}
	}
	return groups, nil
}
