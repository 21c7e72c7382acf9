package repo

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
)

// A listing of this many packs costs about as much as asking for one of them.
const packsPerRequest = 1000

// retired returns the packs that may be deleted, or have been, by number.
func (w *Writer) retired() ([]index.Pack, error) {
	idle, err := w.Index.IdlePacks()
	return slices.DeleteFunc(idle, func(p index.Pack) bool { return !p.Retired }), err
}

// gone reports whether a pack is known to have no file at all.
func (w *Writer) gone(ctx context.Context, p index.Pack) bool {
	return errors.Is(w.Backend.ReadAt(ctx, pack.Path(p.Name), make([]byte, 1), 0), fs.ErrNotExist)
}

// forgettable returns the retired packs whose files are gone. They are deleted in
// order of number, so while the first is there, the others need not be looked for.
func (w *Writer) forgettable(ctx context.Context) (ids []uint64, err error) {
	retired, err := w.retired()
	var files PackFiles
	for i, p := range retired {
		// After a prune there are so many that a listing is cheaper.
		if i == 1 && int64(len(retired)) > 16+w.Index.Totals().Packs/packsPerRequest {
			files, err = w.ListPacks(ctx)
		}
		_, present := files[p.Name]
		gone := !present
		if files == nil {
			gone = w.gone(ctx, p)
		}
		if err != nil || i == 0 && !gone {
			return nil, err
		}
		if gone {
			ids = append(ids, p.ID)
		}
	}
	return ids, err
}

// deletable returns the retired packs that are still there, but only while every
// pack in use exists: otherwise they may hold the last copy of something. To know
// that takes a listing, so unless all is set, a large store waits until they
// amount to a kibibyte for each pack that would be listed.
func (w *Writer) deletable(ctx context.Context, all bool) ([]index.Pack, error) {
	retired, err := w.retired()
	if err != nil || len(retired) == 0 || w.Fault != nil || w.AppendOnly() {
		return nil, err
	}
	var bytes int64
	for _, p := range retired {
		bytes += max(p.Size, 4<<10)
		all = all || p.Size == 0 // a leftover, whose size the log does not have
	}
	if inUse := w.Index.Totals().Packs; !all && inUse > packsPerRequest && bytes < inUse<<10 {
		return nil, nil
	}
	survey, err := w.Survey(ctx, w.Index)
	if err != nil {
		return nil, err
	}
	if len(survey.Lost)+len(survey.Leftovers) > 0 {
		w.uploads.askForSurvey()
	}
	return slices.DeleteFunc(retired, func(p index.Pack) bool {
		_, present := survey.Files[p.Name]
		return !present || len(survey.Lost) > 0
	}), nil
}

// deletePacks is the one place where packs are deleted.
func (w *Writer) deletePacks(ctx context.Context, packs []index.Pack) error {
	for _, p := range packs {
		if err := w.Parity.DeletePack(ctx, p.Name); err != nil {
			return err
		}
	}
	return nil
}

// Sweep deletes the retired packs now, and not at the end of Write.
func (w *Writer) Sweep(ctx context.Context) error {
	packs, err := w.deletable(ctx, true)
	if err != nil {
		return err
	}
	return w.deletePacks(ctx, packs)
}
