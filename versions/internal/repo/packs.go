package repo

import (
	"context"
	"slices"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
)

// PackFiles is the packs that a listing shows, by name.
type PackFiles map[[16]byte]PackFile

// PackFile is what a listing shows of a pack.
type PackFile struct {
	Size    int64
	ModTime time.Time
	known   bool // to the index, once Survey has looked
}

// ListPacks lists the store's packs.
func (r *Repo) ListPacks(ctx context.Context) (PackFiles, error) {
	infos, err := r.Backend.List(ctx, pack.Dir)
	if err != nil {
		return nil, err
	}
	files := make(PackFiles, len(infos))
	for _, info := range infos {
		if name, ok := pack.ParseName(info.Name); ok {
			files[name] = PackFile{Size: info.Size, ModTime: info.ModTime}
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
	files, err := r.ListPacks(ctx)
	if err != nil {
		return nil, err
	}
	s := &Survey{Files: files}
	err = x.EachPack(func(p index.Pack, _ index.Usage) error {
		file, present := files[p.Name]
		if file.known = true; present {
			files[p.Name] = file
		}
		if !p.Retired && file.Size < p.Size {
			s.Lost = append(s.Lost, p)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	for name, file := range files {
		if !file.known {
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
	unlocked, left := w.Backend.Properties().Swapper != nil, len(s.Leftovers)
	for _, name := range s.Leftovers {
		if !unlocked || time.Since(s.Files[name].ModTime) > 24*time.Hour {
			p := index.Pack{ID: w.NewPackID(), Name: name, Retired: true}
			c.Packs, c.Next.Pack = append(c.Packs, p), p.ID+1
			left--
		}
	}
	if s.Files != nil {
		w.uploads.surveyed(left == 0)
	}
	return nil
}

// Unreadable returns the chunks that are marked as damaged or lie in a lost pack.
func (s *Survey) Unreadable(x *index.Index) (bitset.Set, error) {
	set := bitset.Set{}
	marked, err := x.Damaged()
	for _, id := range marked {
		set.Add(id)
	}
	for i := 0; i < len(s.Lost) && err == nil; i++ {
		var chunks []index.Chunk
		chunks, err = x.ChunksIn(s.Lost[i].ID)
		for _, c := range chunks {
			if int64(c.Frame)+int64(c.FrameLen) > s.Files[s.Lost[i].Name].Size {
				set.Add(c.ID)
			}
		}
	}
	return set, err
}

// GetPack reads a whole pack.
func (r *Repo) GetPack(ctx context.Context, name [16]byte) ([]byte, error) {
	data, err := r.Backend.Get(ctx, pack.Path(name), pack.MaxSize)
	return data, fault.Classify(err)
}

// NewPacker returns a writer of packs for the next commit.
func (w *Writer) NewPacker(ctx context.Context) *pack.Writer {
	packer := pack.NewWriter(ctx, w.Backend, w.Keys, w.NewPackID)
	packer.Announce, packer.Put = w.uploads.note, w.Parity.PutPack
	return packer
}

// StoredBytes returns the size of the packs in use.
func (w *Writer) StoredBytes() int64 { return w.Index.Totals().Bytes }

// PackIntact reports whether a pack in use is there in its full length. A backup
// asks before it reuses the pack's chunks.
func (w *Writer) PackIntact(ctx context.Context, id uint64) (bool, error) {
	p, _, err := w.Index.Pack(id)
	if err != nil {
		return false, err
	}
	if w.listed == nil {
		err := w.Backend.ReadAt(ctx, pack.Path(p.Name), make([]byte, 1), max(p.Size-1, 0))
		if err == nil {
			return true, nil
		}
		// The pack is lost, and then others may be too; or it cannot be read, as in an archive tier.
		if w.listed, err = w.ListPacks(ctx); err != nil {
			return false, err
		}
	}
	intact := w.listed[p.Name].Size >= p.Size
	if !intact {
		w.uploads.askForSurvey()
	}
	return intact, nil
}
