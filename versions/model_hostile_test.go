package versions

import (
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/model"
)

// newHostileRig goes through all the combinations of quirks in twelve seeds.
func newHostileRig(t *testing.T, seed uint64) *rig {
	quirks := model.Quirks{Numbering: model.Numbering(seed % 3), FrozenCtime: seed%2 == 0, Tick: time.Duration(1+seed/6%2) * time.Second}
	t.Logf("%+v", quirks)
	return newRig(t, seed, model.Shape{Tangled: true, Quirks: quirks})
}

func TestRandomHistoriesOfAHostileSourceEqualTheModel(t *testing.T) {
	t.Parallel()
	eachSeed(t, soakSize(t, "YESTERFS_HOSTILE_HISTORIES", 12), func(t *testing.T, seed uint64) {
		t.Parallel()
		newHostileRig(t, seed).runHistory(seed)
	})
}

func TestTrustingMtimesNeverTakesContentFromAnotherPath(t *testing.T) {
	t.Parallel()
	eachSeed(t, 6, func(t *testing.T, seed uint64) {
		t.Parallel()
		r, stored := newHostileRig(t, seed), model.Tree{}
		for range 6 {
			r.source.Change(5)
			tree, before := r.source.Snapshot(), stored
			result, err := Backup(r.ctx, r.source.Dir, r.location, r.opts, BackupOptions{TrustMtime: true})
			r.must(err)
			stored = model.Tree{}
			var changedBytes int64
			r.with(func(s *Store) {
				for path, e := range r.entriesOf(s, result.Point.Number) {
					want, was := tree[path], before[path]
					if was.Mode == want.Mode && was.Mtime == want.Mtime && len(was.Data) == len(want.Data) {
						want.Data = was.Data
					} else if want.IsRegular() {
						changedBytes += int64(len(want.Data))
					}
					got, err := r.contentOf(s, &e)
					if r.must(err); got != want.Content() {
						t.Fatalf("%q holds neither its content nor its own earlier one", path)
					}
					stored[path] = want
				}
			})
			if len(stored) != len(tree) || result.BytesRead != changedBytes {
				t.Fatalf("the point has %d of %d names, and %d bytes were read for %d that look changed", len(stored), len(tree), result.BytesRead, changedBytes)
			}
		}
	})
}
