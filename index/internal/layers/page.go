package layers

import (
	"bytes"
	"encoding/binary"
	"sort"
)

// bbolt itself can read a database only by mapping it, and believes every page.
// A saved segment may lie on a drive that cannot be mapped, that drops away, or
// that returns wrong bytes. So this file follows bbolt's pages (format 2) by
// itself, and segment.page reads and checks each before it is looked at.

const (
	pageSize = 4096
	// A page starts with its number, flags, count of elements and count of further
	// pages. The elements follow, and then their keys and values.
	pageHeader  = 16
	elementSize = 16
	branchFlag  = 1
	leafFlag    = 2
	// A bucket's value starts with the number of its root page, or with 0 if that page follows.
	bucketHeader = 16
	// maxDepth is far more than any tree has, and ends a walk round a forged cycle.
	maxDepth = 32
)

var order = binary.NativeEndian

// page is a branch or a leaf for which valid holds.
type page []byte

func (p page) isLeaf() bool { return order.Uint16(p[8:]) == leafFlag }

func (p page) count() int { return int(order.Uint16(p[10:])) }

func (p page) overflow() int64 { return int64(order.Uint32(p[12:])) }

// bounds returns where an element's key starts, where its value starts, and where that ends.
func (p page) bounds(i int) (key, value, end int64) {
	at := pageHeader + i*elementSize
	element, valueSize := p[at:at+elementSize], uint32(0)
	if p.isLeaf() {
		element, valueSize = element[4:], order.Uint32(element[12:])
	}
	key = int64(at) + int64(order.Uint32(element))
	value = key + int64(order.Uint32(element[4:]))
	return key, value, value + int64(valueSize)
}

func (p page) element(i int) (key, value []byte) {
	start, middle, end := p.bounds(i)
	return p[start:middle:middle], p[middle:end:end]
}

func (p page) child(i int) uint64 { return order.Uint64(p[pageHeader+i*elementSize+8:]) }

// valid reports whether the page has elements, and all of them lie inside it.
func (p page) valid() bool {
	if len(p) < pageHeader || !p.isLeaf() && order.Uint16(p[8:]) != branchFlag ||
		p.count() == 0 || pageHeader+p.count()*elementSize > len(p) {
		return false
	}
	for i := range p.count() {
		if _, _, end := p.bounds(i); end > int64(len(p)) {
			return false
		}
	}
	return true
}

// floor returns the last element whose key is not above key, or else the first.
func (p page) floor(key []byte) int {
	return sort.Search(p.count()-1, func(i int) bool {
		found, _ := p.element(i + 1)
		return bytes.Compare(found, key) > 0
	})
}

var errPage = corrupt("an index page is malformed")

// step is a place in one page on the way from a root to a leaf.
type step struct {
	page page
	at   int
}

// descend extends a path from p down to the leaf element that floor picks.
func (s *segment) descend(path []step, p page, key []byte) (_ []step, err error) {
	for len(path) < maxDepth {
		at := p.floor(key)
		if path = append(path, step{p, at}); p.isLeaf() {
			return path, nil
		}
		if p, err = s.page(p.child(at)); err != nil {
			return nil, err
		}
	}
	return nil, errPage
}

// advance moves a path to the next leaf element. After the last it is empty.
func (s *segment) advance(path []step) ([]step, error) {
	for ; len(path) > 0; path = path[:len(path)-1] {
		last := &path[len(path)-1]
		if last.at++; last.at == last.page.count() {
			continue
		}
		if last.page.isLeaf() {
			break
		}
		child, err := s.page(last.page.child(last.at))
		if err != nil {
			return nil, err
		}
		return s.descend(path, child, nil)
	}
	return path, nil
}

func elementAt(path []step) (key, value []byte) {
	return path[len(path)-1].page.element(path[len(path)-1].at)
}

// tableRoot returns the root page of a table's bucket.
func (s *segment) tableRoot(t Table) (page, error) {
	root, err := s.page(s.root)
	if err != nil {
		return nil, err
	}
	path, err := s.descend(nil, root, bucketName(t))
	if err != nil {
		return nil, err
	}
	name, bucket := elementAt(path)
	if !bytes.Equal(name, bucketName(t)) || len(bucket) < bucketHeader {
		return nil, errPage
	}
	if number := order.Uint64(bucket); number != 0 {
		return s.page(number)
	}
	if inline := page(bucket[bucketHeader:]); inline.valid() {
		return inline, nil
	}
	return nil, errPage
}
