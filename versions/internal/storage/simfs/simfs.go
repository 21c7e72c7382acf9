// Package simfs is an in-memory file system for tests, which counts its calls,
// fails them on demand, fills up and loses power.
//
// To cut the power at each call of an operation in turn:
//
//	for n := 1; ; n++ {
//		disk := before.Clone()
//		disk.FailFrom(n, syscall.EIO)
//		err := operate(storage.NewFolderOn(disk, "/store"))
//		check(storage.NewFolderOn(disk.PowerCut(seed), "/store"), err)
//		if disk.Faults() == 0 {
//			break
//		}
//	}
//
// Relative paths start at the root. There are no symlinks.
package simfs

import (
	"path"
	"strings"
	"sync"
	"syscall"
	"time"
)

// FS is one disk. It implements storage.FS, and may be used concurrently.
type FS struct {
	mu   sync.Mutex
	root *node

	calls, faults       int
	failFirst, failLast int
	failErr             error
	quota               int64 // negative for none
}

// node is a file or a folder. The bytes of data and synced are never changed in
// place, so that copies of a disk can share them.
type node struct {
	modTime time.Time

	data, synced []byte

	entries map[string]*node // nil for a file
	durable map[string]*node // entries as of the last sync
	pending []change         // what has happened to entries since
	holder  *string          // who holds the folder's lock
}

// change is a creation (only to), a removal (only from) or a rename.
type change struct {
	from, to string
	node     *node
}

func (c change) apply(entries map[string]*node) {
	if entries[c.from] == c.node {
		delete(entries, c.from)
	}
	if c.to != "" {
		entries[c.to] = c.node
	}
}

func (n *node) change(c change) {
	c.apply(n.entries)
	n.pending = append(n.pending, c)
}

func newDir() *node {
	return &node{modTime: time.Now(), entries: map[string]*node{}, durable: map[string]*node{}}
}

func (n *node) size() int64 {
	total := int64(len(n.data))
	for _, child := range n.entries {
		total += child.size()
	}
	return total
}

// New returns an empty disk without a quota.
func New() *FS { return &FS{root: newDir(), quota: -1} }

// Calls returns the number of calls so far that could have been made to fail.
func (s *FS) Calls() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.calls
}

// Faults returns the number of calls that were made to fail.
func (s *FS) Faults() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.faults
}

// FailOnce makes the nth call from now fail with err; 1 is the next. A write
// that fails has written half of its bytes; any other call has done nothing.
func (s *FS) FailOnce(n int, err error) { s.plan(n, n, err) }

// FailFrom makes the nth call from now, and all after it, fail with err.
func (s *FS) FailFrom(n int, err error) { s.plan(n, 1<<40, err) }

// Heal ends the failures.
func (s *FS) Heal() { s.plan(0, 0, nil) }

func (s *FS) plan(first, last int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failFirst, s.failLast, s.failErr = s.calls+first, s.calls+last, err
}

// SetQuota limits the bytes in all files; a write past it gives ENOSPC. A
// negative quota is none.
func (s *FS) SetQuota(bytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.quota = bytes
}

// Used returns the bytes in all files.
func (s *FS) Used() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.root.size()
}

// call runs one call of the file system, unless it is due to fail.
func (s *FS) call(do func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.count(); err != nil {
		return err
	}
	return do()
}

func (s *FS) count() error {
	s.calls++
	if s.calls < s.failFirst || s.calls > s.failLast {
		return nil
	}
	s.faults++
	return s.failErr
}

func (s *FS) find(name string) (*node, error) {
	n := s.root
	for part := range strings.SplitSeq(path.Clean("/"+name), "/") {
		if part == "" {
			continue
		}
		if n.entries == nil {
			return nil, syscall.ENOTDIR
		}
		if n = n.entries[part]; n == nil {
			return nil, syscall.ENOENT
		}
	}
	return n, nil
}
