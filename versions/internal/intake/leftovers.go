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

// leftovers is the full chunks in packs that no log entry knows. The writer that
// stored a pack has noted its content in the cache. Any other is read and hashed.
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
	noted := l.addNoted(w, survey)
	var total int64
	unread := slices.DeleteFunc(slices.Clone(survey.Leftovers), func(name [16]byte) bool { return noted[name] })
	for _, name := range unread {
		total += survey.Files[name].Size
	}
	meter.Stage("resuming", 0, total)
	queue := ordered.NewWide(ctx, 2)
	for _, name := range unread {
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
			l.add(p, chunks)
			meter.Add(0, survey.Files[name].Size)
			return nil
		})
		if err != nil {
			break
		}
	}
	return l, queue.Wait()
}

// addNoted adds the leftovers that the cache describes, and returns their names. A
// pack is written whole or not at all, so one of the right size holds what was noted.
func (l *leftovers) addNoted(w *repo.Writer, survey *repo.Survey) map[[16]byte]bool {
	noted := make(map[[16]byte]bool, len(survey.Leftovers))
	for _, name := range survey.Leftovers {
		noted[name] = false
	}
	w.EachUpload(func(p index.Pack, chunks []index.Chunk) {
		if done, left := noted[p.Name]; !left || done || survey.Files[p.Name].Size != p.Size {
			return
		}
		// A note has no hash for a chunk that the store knew, and the number may since
		// have come to mean another. So a pack with such a chunk in full is read.
		if !slices.ContainsFunc(chunks, func(c index.Chunk) bool { return c.Size == 0 && !c.IsDelta() }) {
			noted[p.Name] = true
			l.add(p, chunks)
		}
	})
	return noted
}

func (l *leftovers) add(p index.Pack, chunks []index.Chunk) {
	for _, c := range chunks {
		if c.Pack = uint64(len(l.packs)); !c.IsDelta() {
			l.forms[c.Hash] = c.Form
		}
	}
	l.packs, l.chunks = append(l.packs, p), append(l.chunks, nil)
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
