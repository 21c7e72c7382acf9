package intake

import (
	"cmp"
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// leftovers is the full chunks in packs that no log entry knows. They are found
// by reading and hashing the packs, which also proves them whole.
type leftovers struct {
	forms  map[index.Hash]index.Form // Pack is a place in packs
	packs  []index.Pack
	chunks [][]index.Chunk // adopted from each
}

func readLeftovers(ctx context.Context, w *repo.Writer, survey *repo.Survey, meter *progress.Meter) (*leftovers, error) {
	l := &leftovers{forms: map[index.Hash]index.Form{}}
	if len(survey.Leftovers) == 0 {
		return l, nil
	}
	var total int64
	for _, name := range survey.Leftovers {
		total += survey.Files[name].Size
	}
	meter.Stage("resuming", 0, total)
	queue := ordered.NewWide(ctx, 2)
	for _, name := range survey.Leftovers {
		var p index.Pack
		var chunks []index.Chunk
		err := queue.Go(func() error {
			data, err := w.GetPack(ctx, name)
			if err == nil {
				p, chunks, err = pack.Examine(w.Keys, name, data)
			}
			if fault.Is(err) {
				return nil
			}
			return err
		}, func() error {
			for _, c := range chunks {
				if c.Pack = uint64(len(l.packs)); !c.IsDelta() {
					l.forms[c.Hash] = c.Form
				}
			}
			l.packs, l.chunks = append(l.packs, p), append(l.chunks, nil)
			meter.Add(0, survey.Files[name].Size)
			return nil
		})
		if err != nil {
			break
		}
	}
	return l, queue.Wait()
}

func (l *leftovers) adopt(c index.Chunk, hash index.Hash) {
	c.Form = l.forms[hash]
	l.chunks[c.Pack] = append(l.chunks[c.Pack], c)
	delete(l.forms, hash)
}

// adopted returns the packs that are now in use, and takes them off the survey.
func (l *leftovers) adopted(w *repo.Writer, survey *repo.Survey) []pack.Written {
	var packs []pack.Written
	used := map[[16]byte]bool{}
	for i, chunks := range l.chunks {
		if len(chunks) == 0 {
			continue
		}
		p := l.packs[i]
		p.ID, used[p.Name] = w.NewPackID(), true
		for j := range chunks {
			chunks[j].Pack = p.ID
		}
		slices.SortFunc(chunks, func(a, b index.Chunk) int { return cmp.Compare(a.ID, b.ID) })
		packs = append(packs, pack.NewWritten(p, chunks))
	}
	survey.Leftovers = slices.DeleteFunc(survey.Leftovers, func(name [16]byte) bool { return used[name] })
	return packs
}
