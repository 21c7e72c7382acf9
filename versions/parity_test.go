package versions

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/model"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/parity"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/sftp/sftptest"
	"github.com/yesterfs/yesterfs/versions/internal/storage/simfs"
)

// failingDrive gives an I/O error for each read that touches one of a file's bad
// sectors, until the file is written anew. It also notes the files that were read.
type failingDrive struct {
	mu   sync.Mutex
	bad  map[string][]int
	read map[string]bool
}

type onFailingDrive struct {
	storage.Backend
	*failingDrive
}

// useFailingDrive puts the rig's simulated disk on a drive that has no bad sector yet.
func (r *rig) useFailingDrive() *failingDrive {
	d := &failingDrive{bad: map[string][]int{}, read: map[string]bool{}}
	r.wrap = func(b storage.Backend) storage.Backend { return onFailingDrive{b, d} }
	return d
}

func (d *failingDrive) touch(name string, from, to int64) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.read[name] = true
	if slices.ContainsFunc(d.bad[name], func(i int) bool { return from < int64(i+1)*parity.Sector && int64(i)*parity.Sector < to }) {
		return syscall.EIO
	}
	return nil
}

// takeRead returns the files of a folder that were read since the last call.
func (d *failingDrive) takeRead(dir string) []string {
	defer clear(d.read)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(d.read)), func(name string) bool { return path.Dir(name) != dir })
}

func (d onFailingDrive) Get(ctx context.Context, name string, limit int64) ([]byte, error) {
	if err := d.touch(name, 0, limit); err != nil {
		return nil, err
	}
	return d.Backend.Get(ctx, name, limit)
}

func (d onFailingDrive) ReadAt(ctx context.Context, name string, p []byte, off int64) error {
	if err := d.touch(name, off, off+int64(len(p))); err != nil {
		return err
	}
	return d.Backend.ReadAt(ctx, name, p, off)
}

func (d onFailingDrive) Put(ctx context.Context, name string, data []byte) error {
	d.mu.Lock()
	delete(d.bad, name)
	d.mu.Unlock()
	return d.Backend.Put(ctx, name, data)
}

// files returns the store's files, past any centre or failing drive.
func (r *rig) files() storage.Backend {
	if r.disk != nil {
		return storage.NewFolderOn(r.disk, r.location)
	}
	return storage.NewFolder(r.location[strings.IndexByte(r.location, '/'):])
}

func (r *rig) namesIn(dir string) (names []string) {
	r.t.Helper()
	infos, err := r.files().List(r.ctx, dir)
	r.must(err)
	for _, info := range infos {
		names = append(names, info.Name)
	}
	return names
}

func (r *rig) fileAt(name string) []byte {
	r.t.Helper()
	data, err := r.files().Get(r.ctx, name, storage.MaxFile)
	r.must(err)
	return data
}

// garble overwrites sectors of a file with bytes that all differ from theirs.
func (r *rig) garble(name string, sectors ...int) {
	r.t.Helper()
	data := r.fileAt(name)
	for _, i := range sectors {
		for at := i * parity.Sector; at < min((i+1)*parity.Sector, len(data)); at++ {
			data[at] ^= byte(at) | 1
		}
	}
	r.must(r.files().Put(r.ctx, name, data))
}

// checkParity expects each pack to have its right parity, and no parity to lack its pack.
func (r *rig) checkParity() {
	r.t.Helper()
	packs := r.namesIn(pack.Dir)
	if got := r.namesIn(parity.Dir); !slices.Equal(got, packs) {
		r.t.Fatalf("there is parity for %v, and the packs are %v", got, packs)
	}
	for _, name := range packs {
		data := r.fileAt(pack.Dir + "/" + name)
		if pack.Path(pack.NameOf(data)) != pack.Dir+"/"+name || !bytes.Equal(r.fileAt(parity.Dir+"/"+name), parity.Encode(data)) {
			r.t.Fatalf("the pack %s, or its parity, is wrong", name)
		}
	}
}

func (r *rig) verifyWith(opts VerifyOptions) (result VerifyResult) {
	r.t.Helper()
	r.must(r.try(func(s *Store) (err error) {
		result, err = s.Verify(r.ctx, opts)
		return err
	}))
	return result
}

func (r *rig) status() (status Status) {
	r.t.Helper()
	r.must(r.try(func(s *Store) (err error) {
		status, err = s.Status(r.ctx)
		return err
	}))
	return status
}

// badSectors chooses damage to a pack: all that the manual promises to mend, or far more.
func badSectors(size int, beyond bool, rng *rand.Rand) (sectors []int) {
	total := (size + parity.Sector - 1) / parity.Sector
	count, run := 1, 1
	if size >= 4<<20 {
		count, run = 8, 17
	}
	if beyond {
		count, run = min(count+1+rng.IntN(30), total), min(run+1+rng.IntN(30), total)
	}
	if rng.IntN(2) == 0 {
		return rng.Perm(total)[:count]
	}
	first := rng.IntN(total - run + 1)
	for i := range run {
		sectors = append(sectors, first+i)
	}
	return sectors
}

// One history is copied for this many stores. Every tenth has a pack of over 4 MiB.
const storesPerHistory = 50

func TestBadSectors(t *testing.T) {
	t.Parallel()
	stores := soakSize(t, "YESTERFS_SECTORS", 0)
	histories, each := max((stores+storesPerHistory-1)/storesPerHistory, 2), storesPerHistory
	if stores == 0 {
		each = 5
	}
	eachSeed(t, histories, func(t *testing.T, seed uint64) {
		t.Parallel()
		base := newRig(t, seed, model.Shape{Large: int(seed % 4 / 2)})
		base.disk, base.location, base.encrypt = simfs.New(), "/drive/store", seed%3 == 2
		base.create()
		if seed%10 == 1 {
			base.source.Put("film", string(noise(byte(seed), 4<<20+int(seed%7)*100_000)))
			base.backup()
			base.source.Edit("film")
		} else {
			base.grow(3)
		}
		base.backup()
		for i := range each + each/5 {
			t.Run(fmt.Sprint(map[bool]string{false: "within ", true: "beyond "}[i >= each], i), func(t *testing.T) {
				base.fork(t).liveWithBadSectors(i >= each, rand.New(rand.NewPCG(seed, uint64(i))))
			})
		}
	})
}

// liveWithBadSectors damages the largest pack and half of the others, and runs what follows.
func (r *rig) liveWithBadSectors(beyond bool, rng *rand.Rand) {
	drive, damaged := r.useFailingDrive(), 0
	packs, err := r.files().List(r.ctx, pack.Dir)
	r.must(err)
	slices.SortFunc(packs, func(a, b storage.Info) int { return int(b.Size - a.Size) })
	for i, p := range packs {
		if i > 0 && rng.IntN(2) == 0 {
			continue
		}
		name, sectors := pack.Dir+"/"+p.Name, badSectors(int(p.Size), beyond, rng)
		unreadable := rng.IntN(len(sectors) + 1)
		r.t.Logf("%s of %d bytes: I/O errors in %v, wrong bytes in %v", name, p.Size, sectors[:unreadable], sectors[unreadable:])
		r.garble(name, sectors...)
		drive.bad[name] = sectors[:unreadable]
		damaged++
	}
	lost, result := r.readAll(), r.verify()
	r.checkLosses(result.Losses, lost)
	if len(result.Problems) != damaged || !beyond && (len(lost) > 0 || result.Mendable != damaged) {
		r.t.Fatalf("%d packs are damaged; %v is lost, and verify finds %q", damaged, lost, result.Problems)
	}
	if rng.IntN(4) == 0 {
		r.must(r.tryPrune(r.points[rng.IntN(len(r.points)-1)].name))
	}
	if beyond {
		r.repairAndCheck("", lost)
		return
	}
	repaired, err := r.tryRepair("")
	if r.must(err); len(repaired.Losses) > 0 {
		r.t.Fatalf("repair loses %v", repaired.Losses)
	}
	r.checkParity()
	r.checkWhole()
}

// parityRig returns a store of three points on a simulated disk.
func parityRig(t *testing.T) *rig {
	r := newRig(t, 1, model.Shape{Large: 2})
	r.disk, r.location = simfs.New(), "/drive/store"
	r.grow(3)
	r.checkParity()
	return r
}

func (r *rig) garbleEachPack() (packs int) {
	for _, name := range r.namesIn(pack.Dir) {
		r.garble(pack.Dir+"/"+name, 0)
		packs++
	}
	return packs
}

func TestASoundReadTouchesNoParity(t *testing.T) {
	t.Parallel()
	r := parityRig(t)
	drive := r.useFailingDrive()
	r.checkWhole()
	if read := drive.takeRead(parity.Dir); len(read) > 0 {
		t.Errorf("reading every point has read %v", read)
	}
}

func TestAReaderThatMendsWarnsOnceAndStatusRemembers(t *testing.T) {
	t.Parallel()
	r := parityRig(t)
	var warnings []string
	r.opts.Notice = func(text string) { warnings = append(warnings, text) }
	packs := r.garbleEachPack()
	if r.checkWhole(); len(warnings) != 1 || !strings.Contains(warnings[0], "yesterfs repair") {
		t.Errorf("the warnings are %q", warnings)
	}
	if s := r.status(); s.FailedPacks < 2 || s.MendablePacks != s.FailedPacks || s.DamagedChunks > 0 {
		t.Errorf("after the reading, the status is %+v", s)
	}
	before := r.status().LogEntry
	if result := r.verifyWith(VerifyOptions{Mend: true}); result.Damaged() || len(result.Mended) != packs {
		t.Errorf("verify mends %q, and leaves %q", result.Mended, result.Problems)
	}
	r.checkParity()
	r.loseIndex() // and the rest of the cache
	if s := r.status(); s.FailedPacks != packs || s.MendablePacks > 0 || s.LastVerifyProblems > 0 || s.LogEntry != before {
		t.Errorf("after the mending, the status is %+v", s)
	}
}

func TestPruneMovesWhatOnlyParityGives(t *testing.T) {
	t.Parallel()
	r := parityRig(t)
	r.source.Churn()
	r.backup()
	r.garbleEachPack()
	r.must(r.tryPrune(r.modelNames()[:3]...))
	if r.checkWhole(); r.status().DamagedChunks > 0 {
		t.Error("prune has marked mendable chunks as damaged")
	}
}

func TestAPackThatIsALittleShortOrLongIsMendable(t *testing.T) {
	t.Parallel()
	base := parityRig(t)
	name := base.newestFrame()
	data := base.fileAt(name)
	for _, changed := range [][]byte{data[:(len(data)-1)/parity.Sector*parity.Sector], append(slices.Clone(data), 0)} {
		r := base.fork(t)
		r.must(r.files().Put(r.ctx, name, changed))
		r.checkWhole()
		for _, opts := range []VerifyOptions{{Quick: true}, {Sample: 1}, {}} {
			if result := r.verifyWith(opts); result.Mendable != 1 || len(result.Problems) != 1 || len(result.Losses) > 0 {
				t.Errorf("verify with %+v finds %q and %v", opts, result.Problems, result.Losses)
			}
		}
		r.repairAndCheck("", nil)
		r.checkParity()
	}
}

func TestParityThatIsMissingWrongOrOrphanedHarmsNothingAndIsPutRight(t *testing.T) {
	t.Parallel()
	base := parityRig(t)
	names, files := base.namesIn(parity.Dir), base.files()
	base.must(files.Put(base.ctx, parity.Path([16]byte{1}), base.fileAt(parity.Dir+"/"+names[0])))
	base.must(files.Put(base.ctx, parity.Dir+"/"+names[1], base.fileAt(parity.Dir+"/"+names[0])))
	base.must(files.Delete(base.ctx, parity.Dir+"/"+names[0]))
	base.garble(parity.Dir+"/"+names[2], 0)
	base.checkWhole()
	if result := base.fork(t).verify(); result.Damaged() || len(result.Notes) != 3 {
		t.Errorf("verify finds %q, and notes %q", result.Problems, result.Notes)
	}
	repaired, mended := base.fork(t), base.fork(t)
	repaired.repairAndCheck("", nil)
	repaired.checkParity()
	mended.verifyWith(VerifyOptions{Mend: true})
	mended.checkParity()
	if base.must(base.tryPrune()); slices.Contains(base.namesIn(parity.Dir), path.Base(parity.Path([16]byte{1}))) {
		t.Error("prune has left parity that has no pack")
	}
}

func TestParityAtACentre(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		for _, host := range []string{"centre", "append-only"} {
			r := newRig(t, 1, model.Shape{Large: 1})
			r.encrypt = encrypt
			folder := r.moveBehind(host)
			r.create()
			if r.grow(3); host == "centre" {
				r.must(r.tryPrune(r.points[0].name))
			}
			r.checkParity()
			packs := r.garbleEachPack()
			r.checkWhole()
			if result := r.verify(); result.Mendable != packs || len(result.Losses) > 0 || r.status().MendablePacks != packs {
				t.Errorf("at %s verify finds %q", host, result.Problems)
			}
			if result := r.verifyWith(VerifyOptions{Mend: true}); len(result.Mended) != packs || r.status().MendablePacks > 0 {
				t.Errorf("at %s verify mends %q, and notes %q", host, result.Mended, result.Notes)
			}
			r.checkParity()
			r.must(os.RemoveAll(filepath.Join(folder, parity.Dir))) // as in a store of the first release
			r.verifyWith(VerifyOptions{Mend: true})
			r.checkParity()
		}
	})
}

func TestParityOverSFTP(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1, model.Shape{Large: 1})
	folder := *r
	r.location = sftptest.New(t).URL(folder.location)
	r.grow(2)
	r.must(r.tryPrune(r.points[0].name))
	folder.checkParity()
	folder.garbleEachPack()
	r.checkWhole()
	r.repairAndCheck("", nil)
	folder.checkParity()
}

func TestAStoreMadeWithoutParityGetsNone(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, encrypt bool) {
		for _, host := range []string{"", "centre"} {
			r := newRig(t, 1, model.Shape{})
			if r.encrypt, r.opts.NoParity = encrypt, true; host != "" {
				r.moveBehind(host)
			}
			r.create()
			r.opts.NoParity = false
			r.grow(2)
			r.repairAndCheck("", nil)
			if result := r.verifyWith(VerifyOptions{Mend: true}); len(result.Notes)+len(r.namesIn(parity.Dir)) > 0 {
				t.Errorf("there is parity for %v, and verify notes %q", r.namesIn(parity.Dir), result.Notes)
			}
		}
	})
}

func TestAPowerCutDuringMendingLosesNothing(t *testing.T) {
	t.Parallel()
	base := parityRig(t)
	base.garbleEachPack()
	whole := base.fork(t)
	whole.verify()
	stride := soakSize(t, "YESTERFS_CALL_STRIDE", 11)
	for n, stopped := whole.disk.Calls()/2, true; stopped; n += stride {
		r := base.fork(t)
		r.disk.FailFrom(n, syscall.ENODEV)
		_, err := r.tryRepair("")
		if stopped = r.disk.Faults() > 0; !stopped {
			r.must(err)
		}
		r.disk = r.disk.PowerCut(uint64(n % 3))
		r.repairAndCheck("", nil)
		r.checkParity()
	}
}
