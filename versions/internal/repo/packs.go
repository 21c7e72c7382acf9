package repo

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// PackFiles is the packs that a listing shows, by name.
type PackFiles map[[16]byte]storage.Info

// ListPacks lists the store's packs.
func (r *Repo) ListPacks(ctx context.Context) (PackFiles, error) {
	infos, err := r.Backend.List(ctx, pack.Dir)
	if err != nil {
		return nil, err
	}
	files := make(PackFiles, len(infos))
	for _, info := range infos {
		if name, ok := pack.ParseName(info.Name); ok {
			files[name] = info
		}
	}
	return files, nil
}

// Survey compares the packs that the store has with those that its index knows.
type Survey struct {
	Lost      []index.Pack // in use, but missing or cut short
	Leftovers [][16]byte   // unknown to the log, oldest first
	Files     PackFiles
}

// Survey lists the packs, which must happen after x was read.
func (r *Repo) Survey(ctx context.Context, x *index.Index) (*Survey, error) {
	packs, err := x.Packs()
	if err != nil {
		return nil, err
	}
	s := &Survey{}
	if s.Files, err = r.ListPacks(ctx); err != nil {
		return nil, err
	}
	known := make(map[[16]byte]bool, len(packs))
	for _, p := range packs {
		if known[p.Name] = true; !p.Retired && s.Files[p.Name].Size < p.Size {
			s.Lost = append(s.Lost, p)
		}
	}
	for name := range s.Files {
		if !known[name] {
			s.Leftovers = append(s.Leftovers, name)
		}
	}
	slices.SortFunc(s.Leftovers, func(a, b [16]byte) int { return s.Files[a].ModTime.Compare(s.Files[b].ModTime) })
	return s, nil
}

// RetireLeftovers adds to a change that the packs which the log does not know
// may be deleted. While anything is lost or damaged they stay, for repair to
// search. Where there is no lock a recent one may be a running backup's: retiring
// it would be safe, since that backup must then start over, but wasteful.
func (w *Writer) RetireLeftovers(s *Survey, c *index.Change) error {
	damaged, err := w.Index.Damaged()
	if err != nil || len(damaged)+len(s.Lost) > 0 {
		return err
	}
	unlocked := w.Backend.Properties().Swapper != nil
	for _, name := range s.Leftovers {
		if !unlocked || time.Since(s.Files[name].ModTime) > 24*time.Hour {
			p := index.Pack{ID: w.NewPackID(), Name: name, Retired: true}
			c.Packs, c.Next.Pack = append(c.Packs, p), p.ID+1
		}
	}
	return nil
}

// DeleteLeftovers deletes what RetireLeftovers would retire. It is for a disk on
// which those very packs have taken the room for the entry that would retire them.
func (w *Writer) DeleteLeftovers(ctx context.Context) error {
	if w.Backend.Properties().Swapper != nil {
		return nil
	}
	if err := w.Recover(ctx); err != nil {
		return err
	}
	survey, err := w.Survey(ctx, w.Index)
	if err != nil {
		return err
	}
	var c index.Change
	err = w.RetireLeftovers(survey, &c)
	for i := 0; i < len(c.Packs) && err == nil; i++ {
		err = w.Backend.Delete(ctx, pack.Path(c.Packs[i].Name))
	}
	return err
}

// Unreadable returns the chunks that are marked as damaged or lie in a lost pack.
func (s *Survey) Unreadable(x *index.Index) (bitset.Set, error) {
	set := bitset.Set{}
	marked, err := x.Damaged()
	for _, id := range marked {
		set.Add(id)
	}
	if err != nil || len(s.Lost) == 0 {
		return set, err
	}
	left := map[uint64]int64{}
	for _, p := range s.Lost {
		left[p.ID] = s.Files[p.Name].Size
	}
	return set, x.EachChunk(func(c *index.Chunk) error {
		if size, lost := left[c.Pack]; lost && int64(c.Frame)+int64(c.FrameLen) > size {
			set.Add(c.ID)
		}
		return nil
	})
}

// GetPack reads a whole pack.
func (r *Repo) GetPack(ctx context.Context, name [16]byte) ([]byte, error) {
	data, err := r.Backend.Get(ctx, pack.Path(name), pack.MaxSize)
	return data, fault.Classify(err)
}

// ReadPack returns all that can be read of a pack in use: nothing if it is lost,
// and zeros in place of bad sectors.
func (r *Repo) ReadPack(ctx context.Context, p index.Pack) ([]byte, error) {
	data, err := r.GetPack(ctx, p.Name)
	if !fault.Is(err) {
		return data, err
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	const piece = 32 << 10
	data = make([]byte, min(p.Size, pack.MaxSize))
	for at := 0; at < len(data); at += piece {
		part := data[at:min(at+piece, len(data))]
		if err := fault.Classify(r.Backend.ReadAt(ctx, pack.Path(p.Name), part, int64(at))); fault.Is(err) {
			clear(part)
		} else if err != nil {
			return nil, err
		}
	}
	return data, nil
}

// NewPacker returns a writer of packs for the next commit.
func (w *Writer) NewPacker(ctx context.Context) *pack.Writer {
	return pack.NewWriter(ctx, w.Backend, w.Keys, w.NewPackID)
}

// StoredBytes returns the size of the packs in use.
func (w *Writer) StoredBytes() (total int64) {
	packs, _ := w.Index.Packs() // only a threshold depends on it
	for _, p := range packs {
		if !p.Retired {
			total += p.Size
		}
	}
	return total
}

// forgettable returns the retired packs whose files are gone.
func (w *Writer) forgettable(ctx context.Context) ([]uint64, error) {
	packs, err := w.Index.Packs()
	if err != nil || !slices.ContainsFunc(packs, func(p index.Pack) bool { return p.Retired }) {
		return nil, err
	}
	files, err := w.ListPacks(ctx)
	if err != nil {
		return nil, err
	}
	var gone []uint64
	for _, p := range packs {
		if _, present := files[p.Name]; p.Retired && !present {
			gone = append(gone, p.ID)
		}
	}
	return gone, nil
}

// retired returns the committed state's packs, if any of them is retired.
func (w *Writer) retired() ([]index.Pack, error) {
	packs, err := w.Index.Packs()
	if err != nil || w.Fault != nil || w.AppendOnly() || !slices.ContainsFunc(packs, func(p index.Pack) bool { return p.Retired }) {
		return nil, err
	}
	return packs, nil
}

// deletePacks deletes the retired ones among a state's packs, but only while
// every pack in use exists: otherwise they may hold the last copy of something.
func (w *Writer) deletePacks(ctx context.Context, packs []index.Pack) error {
	if len(packs) == 0 {
		return nil
	}
	files, err := w.ListPacks(ctx)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(packs, func(p index.Pack) bool { return !p.Retired && files[p.Name].Size < p.Size }) {
		return nil
	}
	for _, p := range packs {
		if _, present := files[p.Name]; p.Retired && present {
			if err := w.Backend.Delete(ctx, pack.Path(p.Name)); err != nil {
				return err
			}
		}
	}
	return nil
}

// Sweep deletes the retired packs now, and not at the end of Write.
func (w *Writer) Sweep(ctx context.Context) error {
	packs, err := w.retired()
	if err != nil {
		return err
	}
	return w.deletePacks(ctx, packs)
}

// The spare file holds room for prune's first log entry on a full disk. The index
// can go too, but a mount that has it open keeps its space.
const (
	spareName  = "spare"
	smallSpare = 48 << 10
	// LargeSpare is room to rewrite any one pack. A store keeps it once that costs about 1%.
	LargeSpare = 12 << 20
)

func (w *Writer) spareSize() int64 {
	if w.StoredBytes() >= 1<<30 {
		return LargeSpare
	}
	return smallSpare
}

func (w *Writer) putSpare(ctx context.Context) error {
	if w.Backend.Properties().Unbounded {
		return nil
	}
	err := w.Backend.Put(ctx, spareName, seal.Random(int(w.spareSize())))
	if errors.Is(err, storage.ErrAppendOnly) {
		return nil
	}
	return err
}

// MakeRoom frees what a full disk can spare. From here on the index is kept in the cache.
func (w *Writer) MakeRoom(ctx context.Context) error {
	if err := w.Recover(ctx); err != nil {
		return err
	}
	if path := w.IndexPath(); path != "" && !w.tight {
		w.tight = true
		if w.draft != nil { // it lies in the store
			if err := w.reload(ctx); err != nil {
				return err
			}
		}
		if err := w.publishDraft(); err != nil {
			return err
		}
		os.Remove(path)
	}
	if err := errors.Join(w.Backend.Delete(ctx, spareName), w.Sweep(ctx)); err != nil {
		return err
	}
	if err := w.finishEntry(ctx); !fault.DiskFull(err) {
		return err
	}
	return nil // freeing space comes first; repair can add the copy
}

// RestoreSpare undoes MakeRoom, and fits the spare to the store, if there is room.
func (w *Writer) RestoreSpare(ctx context.Context) error {
	if w.Backend.Properties().Unbounded || w.AppendOnly() {
		return nil
	}
	files, err := w.Backend.List(ctx, "")
	if err != nil || slices.ContainsFunc(files, func(f storage.Info) bool { return f.Name == spareName && f.Size == w.spareSize() }) {
		return err
	}
	if err := w.putSpare(ctx); !fault.DiskFull(err) {
		return err
	}
	return nil
}
