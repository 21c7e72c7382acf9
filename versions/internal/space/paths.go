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
	contents int32  // how many it has had
	content  uint64 // a hash of the one that was seen last
}

func (l *loader) addOwner(e *index.Entry, held span) int32 {
	at, found := l.ownerAt[e.ID]
	if !found {
		at, l.owners = int32(len(l.owners)), append(l.owners, owner{lastName: lastName{e.Dir, e.Name, held}})
		l.ownerAt[e.ID] = at
	}
	o := &l.owners[at]
	o.update(e, held)
	if content := xxh3.HashString(string(e.Content)); content != o.content {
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

// pathCost is the files whose last path is the same, such as a log that is replaced each day.
type pathCost struct {
	owner
	in           *total
	newest, past float64
}

// pathCosts returns one for each owner. Of those with the same path, one holds the sum.
func (t *totals) pathCosts() []pathCost {
	costs := make([]pathCost, len(t.owners))
	for i := range t.chunks {
		if c := &t.chunks[i]; int(c.held.hi) == len(t.points) {
			costs[c.owner].newest += t.cost(int32(i))
		} else if c.held.hi > 0 {
			costs[c.owner].past += t.cost(int32(i))
		}
	}
	type path struct {
		in   *total
		name string
	}
	deleted := map[path]*pathCost{}
	for _, live := range []bool{false, true} {
		for i, o := range t.owners {
			if c := &costs[i]; live == (int(o.held.hi) == len(t.points)) {
				c.owner, c.in = o, t.of(o.dir, 0)
				if other := deleted[path{c.in, o.name}]; other != nil {
					c.held = span{min(c.held.lo, other.held.lo), max(c.held.hi, other.held.hi)}
					c.contents, c.past, other.past = c.contents+other.contents, c.past+other.past, 0
				}
				if !live {
					deleted[path{c.in, o.name}] = c
				}
			}
		}
	}
	return costs
}

// Costliest returns up to n files and n folders, the costliest first, and the sum of
// all. A folder is left out if one of its subfolders has nine tenths of its bytes.
func (l *Ledger) Costliest(n int) (files, folders []Cost, sum Cost) {
	t := &totals{Ledger: l, all: []*total{{}}, byPath: map[string]*total{}, byID: map[uint64]*total{}}
	for id := range l.folders {
		t.of(id, 0)
	}
	for _, c := range t.pathCosts() {
		cost := Cost{
			Newest: int64(c.newest + 0.5), Past: int64(c.past + 0.5), Deleted: int(c.held.hi) < len(l.points),
			Changing: c.contents >= 3 && 2*c.contents >= c.held.hi-c.held.lo,
		}
		c.in.Newest, c.in.Past = c.in.Newest+cost.Newest, c.in.Past+cost.Past
		if cost.Changing {
			c.in.changing += cost.Bytes()
		}
		if len(files) < n || n > 0 && cost.Bytes() >= files[n-1].Bytes() {
			cost.Path = catalog.Join(c.in.Path, c.name)
			files = rank(files, cost, n)
		}
	}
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
