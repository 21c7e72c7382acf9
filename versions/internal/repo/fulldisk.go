package repo

import (
	"context"
	"errors"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/repo/reserve"
)

// MakeRoom frees what a full disk can spare: the index, the reserve and the retired
// packs. From here on the index is kept in the cache. Only a command that will free
// space may call it. A mount that has the index open keeps that space taken.
func (w *Writer) MakeRoom(ctx context.Context) error {
	if err := w.Recover(ctx); err != nil {
		return err
	}
	if !w.diskFull && w.inStore != nil {
		if err := w.publishIn(w.inCache); err != nil {
			return err
		}
		_ = w.inStore.Clear() // the rest may be room enough
	}
	w.diskFull = true
	if err := errors.Join(w.Backend.Delete(ctx, reserve.Name), w.Sweep(ctx)); err != nil {
		return err
	}
	if err := w.finishEntry(ctx); !fault.DiskFull(err) {
		return err
	}
	return nil // freeing space comes first; repair can add the copy
}

// RestoreSpare undoes MakeRoom, and fits the reserve to the store, if there is room.
func (w *Writer) RestoreSpare(ctx context.Context) error {
	return reserve.Fit(ctx, w.Backend, w.StoredBytes())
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
	if err := w.RetireLeftovers(survey, &c); err != nil {
		return err
	}
	return w.deletePacks(ctx, c.Packs)
}
