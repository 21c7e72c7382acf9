package simfs

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// Clone returns a copy of the disk, as a killed process leaves it: what was not
// synced is still not synced, and no lock is held. It has the same quota, and
// no calls or failures. Copies share their files' bytes, so this is cheap.
func (s *FS) Clone() *FS {
	s.mu.Lock()
	defer s.mu.Unlock()
	return &FS{root: s.root.clone(map[*node]*node{}), quota: s.quota}
}

func (n *node) clone(copies map[*node]*node) *node {
	if c := copies[n]; c != nil {
		return c
	}
	c := &node{modTime: n.modTime, data: n.data, synced: n.synced,
		entries: maps.Clone(n.entries), durable: maps.Clone(n.durable), pending: slices.Clone(n.pending)}
	copies[n] = c
	for _, entries := range []map[string]*node{c.entries, c.durable} {
		for name, child := range entries {
			entries[name] = child.clone(copies)
		}
	}
	for i := range c.pending {
		c.pending[i].node = c.pending[i].node.clone(copies)
	}
	return c
}

// PowerCut returns a disk as this one might be found after losing power now.
// Each creation, rename, removal and write that was not synced is dropped, kept
// or torn, independently of the others. Seed 0 drops them all.
func (s *FS) PowerCut(seed uint64) *FS {
	s.mu.Lock()
	defer s.mu.Unlock()
	var c cut
	if seed != 0 {
		c.rng = rand.New(rand.NewPCG(seed, 0))
	}
	return &FS{root: c.survivor(s.root), quota: s.quota}
}

type cut struct{ rng *rand.Rand }

const (
	dropped = iota
	kept
	torn
	fates
)

func (c cut) fate() int {
	if c.rng == nil {
		return dropped
	}
	return c.rng.IntN(fates)
}

func (c cut) survivor(n *node) *node {
	if n.entries == nil {
		data := c.bytes(n)
		return &node{modTime: n.modTime, data: data, synced: data}
	}
	entries := maps.Clone(n.durable)
	for _, ch := range n.pending {
		switch c.fate() {
		case kept:
			ch.apply(entries)
		case torn: // the new name arrived, and the old one has not gone
			change{to: ch.to, node: ch.node}.apply(entries)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		entries[name] = c.survivor(entries[name])
	}
	return &node{modTime: n.modTime, entries: entries, durable: maps.Clone(entries)}
}

// bytes relies on files growing only at their end.
func (c cut) bytes(n *node) []byte {
	safe := len(n.synced)
	if safe == len(n.data) {
		return n.data
	}
	switch c.fate() {
	case dropped:
		return n.synced
	case kept:
		return n.data
	}
	data := slices.Clone(n.data)
	at := safe + c.rng.IntN(len(data)-safe)
	if c.rng.IntN(2) == 0 {
		return data[:at]
	}
	clear(data[at : at+1+c.rng.IntN(len(data)-at)]) // the size arrived before the blocks
	return data
}
