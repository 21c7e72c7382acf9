package fusefs

import (
	"hash/maphash"
	"math"
	"slices"
	"strings"
	"sync"
)

// A place is a short number for a site. All points share it.
type place uint32

// rootPlace is the place of the zero site: the root of each tree.
const rootPlace place = 1

// A site is a name in a folder.
type site struct {
	parent place  // the folder's own place; 0 for what is in no tree
	dir    uint64 // the folder's ID in the store; 0 for a made-up folder
	name   string
}

// places numbers the sites that the kernel has been told of. It takes about 35
// bytes and the name for each, in which the collector has no pointers to follow.
type places struct {
	mu      sync.RWMutex
	seed    maphash.Seed
	records []record           // by place
	table   []place            // open addressing, at most three quarters full
	names   []*strings.Builder // blocks that are only appended to, and never move
}

type record struct {
	dir        uint64
	parent     place
	block      uint32
	start, end uint32
}

const nameBlock = 64 << 10

func newPlaces() *places {
	p := &places{seed: maphash.MakeSeed(), records: make([]record, rootPlace), table: make([]place, 1<<10)}
	p.intern(site{})
	return p
}

// intern returns the place of a site, and gives it one if it is new.
func (p *places) intern(s site) place {
	p.mu.Lock()
	defer p.mu.Unlock()
	slot := p.slot(s)
	if *slot != 0 {
		return *slot
	}
	if len(p.records) == math.MaxUint32 {
		panic("the mount has run out of inode numbers")
	}
	if n := len(p.names); n == 0 || p.names[n-1].Len()+len(s.name) > nameBlock {
		p.names = append(p.names, new(strings.Builder))
		p.names[n].Grow(nameBlock)
	}
	block := p.names[len(p.names)-1]
	start := block.Len()
	block.WriteString(s.name)
	added := place(len(p.records))
	*slot = added
	p.records = append(p.records, record{s.dir, s.parent, uint32(len(p.names) - 1), uint32(start), uint32(block.Len())})
	if len(p.records) > len(p.table)/4*3 {
		p.table = make([]place, 2*len(p.table))
		for old := rootPlace; old <= added; old++ {
			*p.slot(p.read(old)) = old
		}
	}
	return added
}

// slot returns where the table has a site, or where it would go.
func (p *places) slot(s site) *place {
	for i := maphash.Comparable(p.seed, s); ; i++ {
		if slot := &p.table[i&uint64(len(p.table)-1)]; *slot == 0 || p.read(*slot) == s {
			return slot
		}
	}
}

func (p *places) read(at place) site {
	r := &p.records[at]
	return site{r.parent, r.dir, p.names[r.block].String()[r.start:r.end]}
}

// site returns what a place stands for.
func (p *places) site(at place) site {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.read(at)
}

// known reports whether a number that a user chose is a place.
func (p *places) known(number uint64) bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return number >= uint64(rootPlace) && number < uint64(len(p.records))
}

// path returns the path from the root of a place's tree, which itself is "".
func (p *places) path(at place) string {
	var names []string
	for s := p.site(at); s.parent != 0; s = p.site(s.parent) {
		names = append(names, s.name)
	}
	slices.Reverse(names)
	return strings.Join(names, "/")
}
