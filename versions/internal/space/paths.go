package space

import (
	"cmp"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
)

// Cost is the stored bytes of a file, or of all the files under a folder. Content
// that several files share counts for the one that held it last.
type Cost struct {
	Path         string // the last that it had
	Newest, Past int64  // what the newest point needs, and what only earlier ones do
	Deleted      bool   // the newest point has nothing at the path
	// Changing is set for a file with new content in at least three points and in half
	// of those that hold it, and for a folder in which such files take half the bytes.
	Changing bool
}

// Bytes returns the whole cost.
func (c *Cost) Bytes() int64 { return c.Newest + c.Past }

// lastName is where a file or folder was in the last point that holds it.
type lastName struct {
	dir  uint64
	name string
	held span
}

func (n *lastName) update(e *index.Entry, held span) {
	if held.hi > n.held.hi {
		n.dir, n.name, n.held.hi = e.Dir, e.Name, held.hi
	}
	n.held.lo = min(n.held.lo, held.lo)
}

// owner is a file that has had content.
type owner struct {
	lastName
	contents     int32   // how many it has had
	content      uint32  // a hash of the one that was seen last
	newest, past float64 // as in Cost
}

// Files that are made together get neighbouring numbers, so pages of them are much faster than a map.
const ownersPerPage = 64

func (l *loader) addOwner(e *index.Entry, held span) int32 {
	page := l.ownerPages[e.ID/ownersPerPage]
	if page == nil {
		page = new([ownersPerPage]int32)
		l.ownerPages[e.ID/ownersPerPage] = page
	}
	if page[e.ID%ownersPerPage] == 0 {
		l.owners = append(l.owners, owner{lastName: lastName{e.Dir, e.Name, held}})
		page[e.ID%ownersPerPage] = int32(len(l.owners))
	}
	at := page[e.ID%ownersPerPage] - 1
	o := &l.owners[at]
	o.update(e, held)
	if content := uint32(xxh3.HashString(string(e.Content))); content != o.content {
		o.contents, o.content = o.contents+1, content
	}
	return at
}

func (l *loader) addFolder(e *index.Entry, held span) {
	if l.folders[e.ID] == nil {
		l.folders[e.ID] = &lastName{}
	}
	l.folders[e.ID].update(e, held)
}

// total sums up the folders that have had one path.
type total struct {
	Cost
	parent            *total
	changing, largest int64 // the bytes of changing files, and of the largest subfolder
}

// totals holds a total for each path, parents first.
type totals struct {
	*Ledger
	all    []*total
	byPath map[string]*total
	byID   map[uint64]*total
}

func (t *totals) of(dir uint64, depth int) *total {
	f := t.folders[dir]
	if f == nil || dir == index.RootID || depth > catalog.MaxDepth {
		return t.all[0]
	}
	sum := t.byID[dir]
	if sum == nil {
		parent := t.of(f.dir, depth+1)
		path := catalog.Join(parent.Path, f.name)
		if sum = t.byPath[path]; sum == nil {
			sum = &total{Cost: Cost{Path: path, Deleted: true}, parent: parent}
			t.byPath[path], t.all = sum, append(t.all, sum)
		}
		t.byID[dir], sum.Deleted = sum, sum.Deleted && int(f.held.hi) < len(t.points)
	}
	return sum
}

// eachPath calls visit for each last path of a file, with the sum of all the files that
// ended there, as a log does that is replaced each day.
func (t *totals) eachPath(visit func(in *total, o owner)) {
	type path struct {
		in   *total
		name string
	}
	deleted := map[path]owner{}
	for _, live := range []bool{false, true} {
		for _, o := range t.owners {
			if live != (int(o.held.hi) == len(t.points)) {
				continue
			}
			at := path{t.of(o.dir, 0), o.name}
			if other, found := deleted[at]; found {
				o.held = span{min(o.held.lo, other.held.lo), max(o.held.hi, other.held.hi)}
				o.contents, o.past = o.contents+other.contents, o.past+other.past
				delete(deleted, at)
			}
			if live {
				visit(at.in, o)
			} else {
				deleted[at] = o
			}
		}
	}
	for at, o := range deleted {
		visit(at.in, o)
	}
}

// Costliest returns up to n files and n folders, the costliest first, and the sum of
// all. A folder is left out if one of its subfolders has nine tenths of its bytes.
func (l *Ledger) Costliest(n int) (files, folders []Cost, sum Cost) {
	t := &totals{Ledger: l, all: []*total{{}}, byPath: map[string]*total{}, byID: map[uint64]*total{}}
	for id := range l.folders {
		t.of(id, 0)
	}
	t.eachPath(func(in *total, c owner) {
		cost := Cost{
			Newest: int64(c.newest + 0.5), Past: int64(c.past + 0.5), Deleted: int(c.held.hi) < len(l.points),
			Changing: c.contents >= 3 && 2*c.contents >= c.held.hi-c.held.lo,
		}
		in.Newest, in.Past = in.Newest+cost.Newest, in.Past+cost.Past
		if cost.Changing {
			in.changing += cost.Bytes()
		}
		if len(files) < n || n > 0 && cost.Bytes() >= files[n-1].Bytes() {
			cost.Path = catalog.Join(in.Path, c.name)
			files = rank(files, cost, n)
		}
	})
	for _, f := range slices.Backward(t.all[1:]) {
		p := f.parent
		p.Newest, p.Past, p.changing, p.largest = p.Newest+f.Newest, p.Past+f.Past, p.changing+f.changing, max(p.largest, f.Bytes())
		if f.Changing = 2*f.changing > f.Bytes(); f.largest*10 < f.Bytes()*9 {
			folders = rank(folders, f.Cost, n)
		}
	}
	return files, folders, t.all[0].Cost
}

// rank puts a cost into a list of the n highest.
func rank(list []Cost, c Cost, n int) []Cost {
	at, _ := slices.BinarySearchFunc(list, c, func(a, b Cost) int {
		return cmp.Or(cmp.Compare(b.Bytes(), a.Bytes()), cmp.Compare(a.Path, b.Path))
	})
	if at >= n || c.Bytes() == 0 {
		return list
	}
	return slices.Insert(list[:min(len(list), n-1)], at, c)
}

// Added returns, for each point, by how much the store is larger for having it
// after the points before it.
func (l *Ledger) Added() []int64 {
	sums := make([]float64, len(l.points)+1)
	stored := func(m metadata) float64 { return 2*m.compressed + l.indexShare(m) }
	perChunk, perByte := stored(l.records.of(1, 0)), stored(l.records.of(0, 1))
	for i := range int32(len(l.chunks)) {
		held := l.chunks[i].held
		if held.hi == 0 {
			continue
		}
		sums[held.lo] += l.cost(i) + perChunk
		if !l.forward { // A reverse delta was a full chunk until the point that replaced it.
			saved := l.fullCost(i) - l.cost(i)
			sums[held.lo] += saved
			sums[held.hi] -= saved
		}
	}
	for _, v := range l.versions {
		sums[v.lo] += float64(v.bytes) * perByte
	}
	added := make([]int64, len(l.points))
	for i := range added {
		added[i] = int64(max(0, sums[i]))
	}
	return added
}
