package scan

import (
	"cmp"
	"errors"
	"iter"
	"maps"
	"os/user"
	"slices"
	"strconv"

	"github.com/yesterfs/yesterfs/index"
)

// number gives every node its ID, and ties the names of each hard-linked file together.
func (s *Scan) number() error {
	s.root.id = index.RootID
	groups := map[linkKey][]*node{}
	for queue := []*node{s.root}; len(queue) > 0; queue = queue[1:] {
		if first := queue[0].folder.first; first != nil {
			first.firstID = s.next.File
			s.next.File += uint64(first.read.count)
		}
		for _, n := range queue[0].folder.children {
			switch {
			case !n.present():
				continue
			case n.from != nil:
				n.id = n.from.ID
			default:
				n.id = s.next.File
				s.next.File++
			}
			if n.folder != nil {
				queue = append(queue, n)
			} else if n.status == known && n.rare != nil && n.rare.linked {
				key := n.linkKey()
				groups[key] = append(groups[key], n)
			}
		}
	}
	if err := s.tieLinks(groups); err != nil {
		return err
	}
	if s.next.Point++; s.next.Point > index.MaxPoint+1 || s.next.File > index.MaxID+1 {
		return errors.New("the store has used all its numbers for points or files; start a new one")
	}
	s.confirmDrifted()
	return nil
}

// Next returns the store's counters once the point is added.
func (s *Scan) Next() index.Counters { return s.next }

// Point returns the new point, without its name, time and host.
func (s *Scan) Point() index.Point {
	p := index.Point{Number: s.next.Point - 1, Source: s.source.Name, Files: s.last.Files, Bytes: s.last.Bytes}
	count := func(state *index.State, sign int64) {
		if !state.IsDir() {
			p.Files += sign
		}
		if state.IsFile() {
			p.Bytes += sign * state.Size
		}
	}
	for _, f := range s.oldNodes {
		count(&f.State, -1)
	}
	for n := range s.allFiles {
		if n.present() {
			count(new(n.state()), 1)
		}
	}
	p.Files, p.Bytes = max(p.Files, 0), max(p.Bytes, 0)
	p.Users = owners(s.uids, func(id string) string {
		if u, err := user.LookupId(id); err == nil {
			return u.Username
		}
		return ""
	})
	p.Users = appendNotes(p.Users, s.nextNotes())
	p.Groups = owners(s.gids, func(id string) string {
		if g, err := user.LookupGroupId(id); err == nil {
			return g.Name
		}
		return ""
	})
	return p
}

func owners(ids map[uint32]bool, lookup func(id string) string) []index.Owner {
	var named []index.Owner
	for _, id := range slices.Sorted(maps.Keys(ids)) {
		if name := lookup(strconv.FormatUint(uint64(id), 10)); name != "" && len(name) <= 255 {
			named = append(named, index.Owner{ID: id, Name: name})
		}
	}
	return named
}

// Records calls emit with the entries and places of the new point, in batches.
// It does not use the index.
func (s *Scan) Records(emit func(*index.Change) error) error {
	type pair struct {
		id       uint64
		nodes    iter.Seq[*node]
		previous []*oldNode
	}
	pairs := []pair{{nodes: slices.Values([]*node{s.root}), previous: s.oldNodes[:min(1, len(s.oldNodes))]}}
	for _, n := range s.folders {
		if p := (pair{id: n.id, nodes: n.contents()}); n.present() {
			if n.from != nil {
				p.previous = n.from.children
			}
			pairs = append(pairs, p)
		}
	}
	for _, f := range s.oldNodes {
		if f.IsDir() && f.successor == nil {
			pairs = append(pairs, pair{id: f.ID, nodes: slices.Values([]*node{}), previous: f.children})
		}
	}
	slices.SortFunc(pairs, func(a, b pair) int { return cmp.Compare(a.id, b.id) }) // bbolt wants keys in order
	r := recorder{emit: emit, point: s.next.Point - 1}
	for _, p := range pairs {
		r.folder(p.id, p.nodes, p.previous)
	}
	r.flush()
	return r.err
}

type recorder struct {
	emit   func(*index.Change) error
	point  uint64
	change index.Change
	bytes  int
	err    error
}

func (r *recorder) folder(dir uint64, nodes iter.Seq[*node], previous []*oldNode) {
	for n := range nodes {
		if !n.present() {
			continue
		}
		for ; len(previous) > 0 && previous[0].Name < n.name; previous = previous[1:] {
			r.add(index.Entry{Dir: dir, Name: previous[0].Name})
		}
		e, same := index.Entry{Dir: dir, Name: n.name, State: n.state(), Hint: n.hint()}, false
		if len(previous) > 0 && previous[0].Name == n.name {
			same, previous = previous[0].State == e.State, previous[1:]
		}
		if same {
			continue
		}
		if n.moved() && n.folder == nil {
			r.change.Places = append(r.change.Places,
				index.Place{ID: n.id, Dir: n.from.Dir, Name: n.from.Name}, index.Place{ID: n.id, Dir: dir, Name: n.name})
		}
		if n.status == unreadable {
			e.Hint = index.Hint{}
		}
		r.add(e)
	}
	for _, f := range previous {
		r.add(index.Entry{Dir: dir, Name: f.Name})
	}
}

func (r *recorder) add(e index.Entry) {
	e.From = r.point
	r.change.Entries = append(r.change.Entries, e)
	if r.bytes += len(e.Content) + len(e.Xattrs) + len(e.Target); len(r.change.Entries) == 4096 || r.bytes > 1<<20 {
		r.flush()
	}
}

func (r *recorder) flush() {
	if r.err == nil {
		r.err = r.emit(&r.change)
	}
	r.change, r.bytes = index.Change{Entries: r.change.Entries[:0]}, 0
}

func (n *node) moved() bool {
	return n.from != nil && n.parent != nil && (n.from.Dir != n.parent.id || n.from.Name != n.name)
}
