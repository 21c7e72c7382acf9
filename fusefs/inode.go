package fusefs

import "sync"

// inodeNumbers gives each node a st_ino below 2^53. Node numbers themselves take 61
// bits, and programs that hold st_ino in a float, as JavaScript does, would take
// different files for one. Few ranges of node numbers are ever in use, so those
// are numbered as they turn up; memory would run out long before the 2^32nd.
type inodeNumbers struct {
	mu     sync.Mutex
	ranges map[node]uint64
}

const rangeBits = 21

func newInodeNumbers() *inodeNumbers {
	return &inodeNumbers{ranges: map[node]uint64{topNode >> rangeBits: 0}}
}

func (t *inodeNumbers) of(n node) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	number, known := t.ranges[n>>rangeBits]
	if !known {
		number = uint64(len(t.ranges))
		t.ranges[n>>rangeBits] = number
	}
	return number<<rangeBits | uint64(n)&(1<<rangeBits-1)
}
