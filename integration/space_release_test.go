package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func TestSpaceAndTheNewRulesWorkAtACentreOfTheFirstRelease(t *testing.T) {
	plainAndEncryptedStore(t, func(t *testing.T, _, today release, initFlags []string) {
		h, folder := newSharedHistory(t, today.Env), today.Path("store")
		store := "centre:" + folder
		today.run(append([]string{"init", store}, initFlags...)...)
		for day := range uint64(4) {
			harness.WriteTree(t, h.source, harness.Tree{"noise": harness.Random(100+day, 300_000)})
			h.backUp(today, store)
		}
		if said := today.run("space", store); !strings.Contains(said, "noise  (changes often)") {
			t.Errorf("space says:\n%s", said)
		}
		today.run("prune", store, "--max-size", "1GB") // It frees what the backups have left.
		limit := harness.TreeSize(t, folder) - 200_000
		today.run("prune", store, "--max-size", fmt.Sprint(limit))
		delete(h.points, "2009-07-01_000000")
		if size := harness.TreeSize(t, folder); size > limit || strings.Count(today.run("points", store), "\n") != 3 {
			t.Errorf("the store takes %d bytes, and was to fit in %d without one point", size, limit)
		}
		today.run("prune", store, "--keep-hourly", "2")
		delete(h.points, "2009-07-02_000000")
		if initFlags == nil { // That centre alone may write a plain store.
			today.Refuses(1, []string{"upgrade yesterfs there"}, "purge", store, "noise", "--yes")
		} else {
			today.run("purge", store, "noise", "--yes")
			for _, point := range h.points {
				delete(point, "noise")
			}
		}
		h.check(today, store)
	})
}
