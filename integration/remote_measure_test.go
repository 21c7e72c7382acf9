package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// These benchmarks give the figures of docs/remote.md. The workloads are those that
// the benchmark in ./bench has cached.

func cachedStates(b *testing.B, pattern string) []string {
	cache, err := os.UserCacheDir()
	if err != nil {
		b.Fatal(err)
	}
	states, _ := filepath.Glob(filepath.Join(cache, "yesterfs-bench", pattern))
	if len(states) < 2 {
		b.Skipf("%s is not cached; run `make bench` once", pattern)
	}
	return states
}

func (c *centre) encrypted(store string) {
	c.Setenv("YESTERFS_PASSWORD", "secret")
	c.MustRun("init", "--encrypt", store)
}

// BenchmarkRemoteSteps reports the mean traffic of a step, and its highest ratio to rsync's.
func BenchmarkRemoteSteps(b *testing.B) {
	for name, pattern := range map[string]string{"headers": "headers/linux-*-common", "database": "database/0[1-6].db"} {
		b.Run(name, func(b *testing.B) {
			harness.RequireTool(b, "rsync")
			c, states := newCentre(b), cachedStates(b, pattern)
			self, _ := os.Executable()
			c.Must(os.Mkdir(c.Path("source"), 0o755))
			c.encrypted("centre:encrypted")
			totals, worst := map[string]int64{}, map[string]float64{}
			for i, state := range states {
				if name == "headers" {
					c.MustTool("rsync", "-a", "--delete", state+"/", "source/")
				} else {
					c.MustTool("cp", state, "source/data.db")
				}
				c.write("counts", "")
				c.MustTool("rsync", "-az", "--delete", "-e", self, "source/", "centre:"+c.store("mirror"))
				step := map[string]int64{}
				step["rsync"], _ = c.traffic()
				step["warm"] = c.cost("backup", "source", "centre:warm")
				step["encrypted"] = c.cost("backup", "source", "centre:encrypted")
				c.Setenv("XDG_CACHE_HOME", c.Path(fmt.Sprint("cache", i)))
				step["cold"] = c.cost("backup", "source", "centre:cold")
				c.Setenv("XDG_CACHE_HOME", filepath.Join(c.Home, ".cache"))
				fmt.Println(filepath.Base(state), step)
				for kind, n := range step {
					if i > 0 {
						totals[kind], worst[kind] = totals[kind]+n, max(worst[kind], float64(n)/float64(step["rsync"]))
					}
				}
			}
			for kind, total := range totals {
				b.ReportMetric(float64(total)/float64(len(states)-1)/kb, "KB-"+kind)
				b.ReportMetric(worst[kind], "worst-"+kind)
			}
			b.ReportMetric(float64(c.cost("verify", "centre:warm"))/kb, "KB-verify")
			b.ReportMetric(float64(c.cost("verify", "centre:encrypted"))/kb, "KB-verify-encrypted")
			b.ReportMetric(float64(c.cost("prune", "centre:warm", "--keep-last", "3"))/kb, "KB-prune")
			b.ReportMetric(float64(c.cost("prune", "centre:encrypted", "--keep-last", "3"))/kb, "KB-prune-encrypted")
		})
	}
}

func BenchmarkRemoteEncryptedInsertion(b *testing.B) {
	c := newCentre(b)
	for _, size := range []int{200, 600, 1800, 5400, 16200} {
		for _, change := range []int{5, 50} {
			store := fmt.Sprintf("centre:%d-%d", size, change)
			c.encrypted(store)
			b.ReportMetric(float64(c.insertion(store, size*kb, change*kb, false))/kb, fmt.Sprintf("KB-%d+%d", size, change))
		}
	}
}

func BenchmarkRemoteThousandChangedFiles(b *testing.B) {
	for _, roundTrip := range []time.Duration{0, 100 * time.Millisecond} {
		b.Run(roundTrip.String(), func(b *testing.B) {
			c := newCentre(b)
			harness.WriteTree(b, c.Path("source"), manyFiles(1000, 20*kb, ""))
			c.MustRun("backup", "source", "centre:store")
			c.link(relaySettings{RoundTrip: roundTrip})
			for i := 0; b.Loop(); i++ {
				b.StopTimer()
				harness.WriteTree(b, c.Path("source"), manyFiles(1000, 20*kb, fmt.Sprint("edit ", i)))
				b.StartTimer()
				c.MustRun("backup", "source", "centre:store")
			}
		})
	}
}

// BenchmarkRemoteCopyOut times mounting with an empty cache and copying the newest point out.
func BenchmarkRemoteCopyOut(b *testing.B) {
	c := newCentre(b)
	for _, state := range cachedStates(b, "headers/linux-*-common") {
		c.MustTool("rsync", "-a", "--delete", state+"/", "source/")
		c.MustRun("backup", "source", "centre:store")
	}
	c.link(relaySettings{RoundTrip: 100 * time.Millisecond})
	for b.Loop() {
		c.emptyCache()
		mount := c.Mount("centre:store")
		c.MustTool("cp", "-r", mount.Path("latest")+"/", "copy")
		b.StopTimer()
		mount.Unmount()
		c.MustTool("diff", "-r", "--no-dereference", "source", "copy")
		c.Must(os.RemoveAll(c.Path("copy")))
		b.StartTimer()
	}
}
