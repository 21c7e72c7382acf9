package fusefs

import (
	"hash/maphash"
	"math"
	"slices"
	"strings"
	"sync"
)

// A pathID is a short number for a pathKey. All points share it.
type pathID uint32

// rootPath is the ID of the zero key: the root of each tree.
const rootPath pathID = 1

// A pathKey is a name in a folder.
type pathKey struct {
	parent pathID // the folder's own ID; 0 for what is in no tree
	dir    uint64 // the folder's ID in the store; 0 for a made-up folder
	name   string
}

// pathTable numbers the paths that the kernel has been told of. It takes about 35
// bytes and the name for each, in which the collector has no pointers to follow.
type pathTable struct {
	mu    sync.RWMutex
	seed  maphash.Seed
	keys  []packedKey        // by ID
	table []pathID           // open addressing, at most three quarters full
	names []*strings.Builder // blocks that are only appended to, and never move
}

type packedKey struct {
	dir        uint64
	parent     pathID
	block      uint32
	start, end uint32
}

const nameBlock = 64 << 10

func newPathTable() *pathTable {
	p := &pathTable{seed: maphash.MakeSeed(), keys: make([]packedKey, rootPath), table: make([]pathID, 1<<10)}
	p.intern(pathKey{})
	return p
}

// intern returns the ID of a key, and gives it one if it is new.
func (p *pathTable) intern(s pathKey) pathID {
	p.mu.Lock()
	defer p.mu.Unlock()
	slot := p.slot(s)
	if *slot != 0 {
		return *slot
	}
	if len(p.keys) == math.MaxUint32 {
		panic("the mount has run out of inode numbers")
	}
	if n := len(p.names); n == 0 || p.names[n-1].Len()+len(s.name) > nameBlock {
		p.names = append(p.names, new(strings.Builder))
		p.names[n].Grow(nameBlock)
	}
	block := p.names[len(p.names)-1]
	start := block.Len()
	block.WriteString(s.name)
	added := pathID(len(p.keys))
	*slot = added
	p.keys = append(p.keys, packedKey{s.dir, s.parent, uint32(len(p.names) - 1), uint32(start), uint32(block.Len())})
	if len(p.keys) > len(p.table)/4*3 {
		p.table = make([]pathID, 2*len(p.table))
		for old := rootPath; old <= added; old++ {
			*p.slot(p.read(old)) = old
		}
	}
	return added
}

// slot returns where the table has a key, or where it would go.
func (p *pathTable) slot(s pathKey) *pathID {
	for i := maphash.Comparable(p.seed, s); ; i++ {
		if slot := &p.table[i&uint64(len(p.table)-1)]; *slot == 0 || p.read(*slot) == s {
			return slot
		}
	}
}

func (p *pathTable) read(at pathID) pathKey {
	r := &p.keys[at]
	return pathKey{r.parent, r.dir, p.names[r.block].String()[r.start:r.end]}
}

// key returns what an ID stands for.
func (p *pathTable) key(at pathID) pathKey {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.read(at)
}

// known reports whether a number that a user chose is an ID.
func (p *pathTable) known(number uint64) bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return number >= uint64(rootPath) && number < uint64(len(p.keys))
}

// path returns the path from the root of an ID's tree, which itself is "".
func (p *pathTable) path(at pathID) string {
	var names []string
	for s := p.key(at); s.parent != 0; s = p.key(s.parent) {
		names = append(names, s.name)
	}
	slices.Reverse(names)
	return strings.Join(names, "/")
}
