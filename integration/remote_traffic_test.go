package integration

import (
	"fmt"
	"os"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

const kb = 1000

// insertion returns the traffic of a backup after an insertion a third of the way
// into a file of random bytes.
func (c *centre) insertion(store string, size, change int, coldCache bool) int64 {
	old := harness.Random(uint64(size), size)
	harness.WriteTree(c.t, c.Path("source"), harness.Tree{"file": old})
	c.MustRun("backup", "source", store)
	harness.WriteTree(c.t, c.Path("source"), harness.Tree{"file": old[:size/3] + harness.Random(1, change) + old[size/3:]})
	if coldCache {
		c.emptyCache()
	}
	return c.cost("backup", "source", store)
}

func TestRemoteTrafficForOneChangedFile(t *testing.T) {
	t.Parallel()
	// The figures of Zhao, Hu, Deng and Ma, in bytes, for changes of 5 and 50 KB.
	for size, paper := range map[int][2]int64{
		200: {11600, 65500}, 600: {13100, 76100}, 1800: {14500, 89200}, 5400: {18400, 108400}, 16200: {31900, 115600},
	} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			c := newCentre(t)
			for i, change := range []int{5, 50} {
				for _, cold := range []bool{false, true} {
					store := fmt.Sprintf("%d-%t", change, cold)
					got := c.insertion("centre:"+store, size*kb, change*kb, cold)
					t.Logf("%d KB, %d KB inserted, empty cache %t: %d bytes", size, change, cold, got)
					overhead := 10
					if cold { // it fetches the log, with a hash for every chunk
						overhead = 12
					}
					if limit := min(paper[i], int64(change+overhead)*kb); got >= limit {
						t.Errorf("that is not below %d", limit)
					}
					c.MustRun("restore", c.store(store), "latest", store)
					harness.CompareTrees(t, c.Path("source"), c.Path(store))
				}
			}
		})
	}
}

func manyFiles(count, size int, edit string) harness.Tree {
	tree := harness.Tree{}
	for i := range count {
		text := harness.Random(uint64(i), size)
		tree[fmt.Sprintf("%d/%d", i/100, i)] = text[:size/2] + edit + text[size/2:]
	}
	return tree
}

func TestRemoteUnchangedTreeCostsLittleEvenWhenTheLogIsConsolidated(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	harness.WriteTree(t, c.Path("source"), manyFiles(10_000, 20, ""))
	c.MustRun("backup", "source", "centre:store")
	t.Logf("with a short log: %d bytes", c.cost("backup", "source", "centre:store"))
	entries := func() int {
		files, err := os.ReadDir(c.store("store", "log"))
		c.Must(err)
		return len(files) / 2
	}
	for i := 0; entries() < 88; i++ {
		c.MustRun("checkpoint", c.store("store"), fmt.Sprint("name", i))
	}
	c.MustRun("points", "centre:store")
	for range 4 {
		got := c.cost("backup", "source", "centre:store")
		if t.Logf("with %d entries afterwards: %d bytes", entries(), got); got >= 10*kb {
			t.Error("that is not below 10 KB")
		}
	}
	if entries() > 4 {
		t.Error("the log was not consolidated")
	}
	c.MustRun("restore", "centre:store", "latest", "copy", "42")
	harness.CompareTrees(t, c.Path("source", "42"), c.Path("copy", "42"))
	c.MustRun("verify", "centre:store")
}

func TestRemoteRenamesCopiesAndOldVersionsSendNoData(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	big, small := harness.Random(1, 3000*kb), harness.Random(2, 100*kb)
	edited := small[:50*kb] + harness.Random(3, 30*kb) + small[80*kb:]
	harness.WriteTree(t, c.Path("source"), harness.Tree{"log": big, "small": small})
	c.MustRun("backup", "source", "centre:store")
	harness.WriteTree(t, c.Path("source"), harness.Tree{"small": edited})
	c.MustRun("backup", "source", "centre:store")

	c.Must(os.Rename(c.Path("source", "log"), c.Path("source", "log.1")))
	harness.WriteTree(t, c.Path("source"), harness.Tree{"copy": big, "small": small})
	for _, command := range [][]string{
		{"backup", "source", "centre:store"}, {"verify", "centre:store"}, {"prune", "centre:store", "--keep-last", "2"},
	} {
		if got := c.cost(command...); got > 5*kb {
			t.Errorf("%s took %d bytes", command[0], got)
		}
	}
	c.MustRun("restore", "centre:store", "latest", "restored")
	harness.CompareTrees(t, c.Path("source"), c.Path("restored"))
}

// No chunk survives here to show where the content has gone, and it moves further
// than is searched around any one place.
func TestRemoteFollowsAFileInWhichEveryChunkChanged(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	const size, step, added = 64_000 * kb, 40 * kb, 400
	old := harness.Random(1, size)
	harness.WriteTree(t, c.Path("source"), harness.Tree{"file": old})
	c.MustRun("backup", "source", "centre:store")
	var next []byte
	for at := 0; at < size; at += step {
		next = append(append(next, old[at:at+step]...), make([]byte, added)...)
	}
	harness.WriteTree(t, c.Path("source"), harness.Tree{"file": string(next)})
	if got := c.cost("backup", "source", "centre:store"); got > size/12 {
		t.Errorf("it took %d bytes", got)
	}
	c.MustRun("verify", "centre:store")
}
