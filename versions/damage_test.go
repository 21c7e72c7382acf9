package versions

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// The ways in which a file is harmed.
const (
	harmFlip = iota
	harmCut
	harmLose
	harms
)

func (r *rig) harm(name string, how int, rng *rand.Rand) {
	r.t.Helper()
	path := filepath.Join(r.location, name)
	data, err := os.ReadFile(path)
	r.must(err)
	at := rng.IntN(len(data))
	if edge := rng.IntN(min(len(data), 100)); rng.IntN(4) == 0 { // where headers and tables lie
		at = []int{edge, len(data) - 1 - edge}[rng.IntN(2)]
	}
	r.t.Logf("%s of %d bytes: %s", name, len(data), []string{fmt.Sprint("flipped at ", at), fmt.Sprint("cut to ", at), "lost"}[how])
	switch how {
	case harmFlip:
		data[at] ^= 1 << rng.IntN(8)
		r.must(os.WriteFile(path, data, 0o600))
	case harmCut:
		r.must(os.Truncate(path, int64(at)))
	default:
		r.must(os.Remove(path))
	}
}

// storeFiles returns the names of the store's files that are not empty, sorted.
func (r *rig) storeFiles() (names []string) {
	r.must(fs.WalkDir(os.DirFS(r.location), ".", func(name string, d fs.DirEntry, err error) error {
		r.must(err)
		info, err := d.Info()
		if err == nil && !d.IsDir() && info.Size() > 0 {
			names = append(names, name)
		}
		return err
	}))
	return names
}

// newestFrame returns a pack that starts with data of the newest point and holds no other.
func (r *rig) newestFrame() (name string) {
	r.withIndex(func(x *index.Index) error {
		c, _, err := x.Chunk(x.Summary().Next.Chunk - 1)
		r.must(err)
		p, _, err := x.Pack(c.Pack)
		name = pack.Path(p.Name)
		return err
	})
	return name
}

// checkNoWorse returns what cannot be read, which must have been so before. A
// newer point may share a file that is lost, as long as nobody knew.
func (r *rig) checkNoWorse(before fileSet, after string) fileSet {
	r.t.Helper()
	lost := r.readAll()
	for f := range lost {
		if !before[f] {
			r.t.Fatalf("after %s, %q cannot be read any more", after, f)
		}
	}
	return lost
}

// checkLosses expects a report to name exactly the files that cannot be read.
func (r *rig) checkLosses(losses []Loss, lost fileSet) {
	r.t.Helper()
	named, points := fileSet{}, r.modelNames()
	for _, l := range losses {
		for _, point := range points[slices.Index(points, l.First.Name) : slices.Index(points, l.Last.Name)+1] {
			named[fileAt{point, l.Path}] = true
		}
	}
	if !maps.Equal(named, lost) {
		r.t.Fatalf("the report names\n%v, but reads fail on\n%v", named, lost)
	}
}

// backupOnDamage makes a point of the tree, and returns what is lost then.
func (r *rig) backupOnDamage(tree model.Tree, lost fileSet, known bool) fileSet {
	r.t.Helper()
	p := r.nextPoint(tree, time.Hour)
	_, err := r.tryBackup(p)
	r.must(err)
	for path := range tree {
		// Until damage is found, an unchanged chunk is not read again.
		lost[fileAt{p.name, path}] = !known
	}
	return r.checkNoWorse(lost, "a backup")
}

const harmsPerStore = 50

func TestDamageToEachFileGivesNoWrongByte(t *testing.T) {
	t.Parallel()
	stores := (soakSize(t, "YESTERFS_FLIPS", 100) + harmsPerStore - 1) / harmsPerStore
	eachSeed(t, stores, func(t *testing.T, seed uint64) {
		t.Parallel()
		rng := rand.New(rand.NewPCG(seed, 4))
		base := newRig(t, seed, model.Shape{Tangled: true, Large: int(seed % 4 / 3)})
		base.encrypt, base.opts.chainCap = seed%2 == 0, 2+rng.IntN(3)
		base.opts.NoParity = seed%3 != 2
		base.create()
		base.grow(3)
		if rng.IntN(2) == 0 {
			base.must(base.tryPrune(base.points[rng.IntN(3)].name))
		}
		base.backup()
		base.source.Change(3)
		base.backup()
		base.source.Change(4)
		live := base.source.Snapshot()
		// Every file has its turn, and then the packs have the rest.
		files := base.storeFiles()
		packs := slices.DeleteFunc(slices.Clone(files), func(name string) bool { return !strings.HasPrefix(name, pack.Dir) })
		for i := range harmsPerStore {
			name := packs[rng.IntN(len(packs))]
			if i < len(files) {
				name = files[i]
			}
			rng := rand.New(rand.NewPCG(seed, uint64(i)))
			t.Run(fmt.Sprint("harm ", i), func(t *testing.T) {
				r, how := base.fork(t), max(rng.IntN(harms+1)-1, harmFlip)
				r.harm(name, how, rng)
				r.liveWithDamage(name, how, live, rng)
			})
		}
	})
}

// liveWithDamage runs the commands that follow damage to one file, noticed or not.
func (r *rig) liveWithDamage(name string, how int, live model.Tree, rng *rand.Rand) {
	if r.refusedAsNewer(name) {
		return
	}
	if rng.IntN(3) == 0 && name != "index.db" {
		r.loseIndex()
	}
	lost := r.readAll()
	if len(lost) > 0 && !strings.HasPrefix(name, pack.Dir) {
		r.t.Fatalf("no data should hang on one such file, but %v is lost", lost)
	}
	known := rng.IntN(2) == 0
	if known {
		result := r.verify()
		r.checkLosses(result.Losses, lost)
		// An interrupted run, too, leaves no index or no second copy.
		harmless := strings.Contains(name, "parity") || name == "spare" || name == "lock" || how == harmLose && (name == "index.db" || strings.HasSuffix(name, ".copy"))
		if !harmless && !slices.ContainsFunc(result.Problems, func(p string) bool { return strings.Contains(p, name) }) {
			r.t.Fatalf("verify does not name the file: %q", result.Problems)
		}
	}
	for _, step := range rng.Perm(3)[:2] {
		switch step {
		case 0:
			lost = r.backupOnDamage(live, lost, known)
		case 1:
			i := rng.IntN(len(r.points))
			err := r.tryPrune(r.points[i].name)
			if errors.Is(err, ErrDamaged) && i == len(r.points)-1 { // it warns once that the point before is damaged
				err = r.tryPrune(r.points[i].name)
			}
			r.must(err)
			lost = r.checkNoWorse(lost, "a prune")
		default:
			lost, known = r.repairAndCheck("", lost), true
		}
	}
	lost = r.repairAndCheck(r.source.Dir, lost)
	for f := range lost {
		was := r.points[slices.Index(r.modelNames(), f.point)].tree[f.path]
		if was.Content() == live[f.path].Content() {
			r.t.Fatalf("%q stays lost, although the source holds it", f)
		}
	}
	if result := r.verify(); len(lost) == 0 && result.Damaged() {
		r.t.Fatalf("all is readable after repair, but verify finds %q", result.Problems)
	}
	r.checkChains()
}

// refusedAsNewer reports whether a flip has made the config look like a later
// format's. Only repair may overrule that.
func (r *rig) refusedAsNewer(name string) bool {
	err := r.try(func(*Store) error { return nil })
	if name != "config" || !errors.Is(err, seal.ErrNewerFormat) {
		return false
	}
	r.repairAndCheck("", nil)
	r.checkSound()
	return true
}

func (r *rig) repairAndCheck(source string, before fileSet) fileSet {
	r.t.Helper()
	result, err := r.tryRepair(source)
	r.must(err)
	lost := r.checkNoWorse(before, "a repair")
	r.checkLosses(result.Losses, lost)
	return lost
}
