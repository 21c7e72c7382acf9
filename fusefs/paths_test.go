package fusefs

import (
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"

	"github.com/hanwen/go-fuse/v2/fuse"
)

func TestPathTableNumbersEachKeyOnce(t *testing.T) {
	p := newPathTable()
	nth := func(i int) pathKey {
		return pathKey{pathID(i % 3), uint64(i%5) << 35, strings.Repeat("n", i%300) + fmt.Sprint(i/15)}
	}
	var numbers [4][20_000]pathID
	var group sync.WaitGroup
	for g := range numbers {
		group.Go(func() {
			for i := range numbers[g] {
				numbers[g][i] = p.intern(nth(i))
			}
		})
	}
	group.Wait()
	for i, at := range numbers[0] {
		if p.key(at) != nth(i) || numbers[1][i] != at || numbers[2][i] != at || numbers[3][i] != at {
			t.Fatalf("key %d has ID %d, which holds %+v", i, at, p.key(at))
		}
	}
	if last := uint64(rootPath) + 20_000; p.known(0) || !p.known(last) || p.known(last+1) {
		t.Error("the IDs are not dense")
	}
}

func TestNodesKeepTheirPartsAtTheLimits(t *testing.T) {
	n := makeNode(kindVersion, 1<<26-1, math.MaxUint32)
	if n.kind() != kindVersion || n.point() != 1<<26-1 || n.pathID() != math.MaxUint32 || n > math.MaxInt64 {
		t.Errorf("%#x falls apart wrongly", n)
	}
	if topNode != fuse.FUSE_ROOT_ID {
		t.Errorf("the root is node %d", topNode)
	}
}

func TestOpenFilesAreBounded(t *testing.T) {
	c := newOpenFiles()
	for n := range node(2 * maxOpenFiles) {
		c.add(n, &openFile{data: 1 << 20})
	}
	if c.files.Len() != maxOpenFiles || c.data != maxOpenFiles<<20 || c.get(0) != nil {
		t.Errorf("%d files with %d bytes are kept", c.files.Len(), c.data)
	}
	for n := range node(10) {
		c.add(n, &openFile{data: maxOpenData})
	}
	if c.files.Len() != minOpenFiles || c.get(9) == nil {
		t.Errorf("%d huge files are kept", c.files.Len())
	}
}
