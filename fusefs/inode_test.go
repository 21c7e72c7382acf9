package fusefs

import (
	"math"
	"testing"
)

func TestInodeNumbersFitAFloatAtTheLimits(t *testing.T) {
	inodes, seen := newInodeNumbers(), map[uint64]node{}
	for _, k := range []kind{kindLink, kindDay, kindPoint, kindVersion} {
		for _, point := range []uint64{1, 2, 1 << 20, 1<<pointBits - 1} {
			for _, p := range []pathID{rootPath, 2, 1<<rangeBits + 1, math.MaxUint32} {
				n := makeNode(k, point, p)
				number := inodes.of(n)
				if other, taken := seen[number]; taken || number >= 1<<53 || number != inodes.of(n) {
					t.Errorf("node %#x has inode %d, as has %#x", n, number, other)
				}
				seen[number] = n
			}
		}
	}
}
