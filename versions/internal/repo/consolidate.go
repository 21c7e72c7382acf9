package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
)

// Consolidating writes the whole state, so it waits until the log has cost about as
// much. An entry counts as its bytes plus entryCost, since every command lists it.
const (
	entryCost = 128 << 10
	// However small the state, it is not written for fewer entries than this,
	fewestEntries = 100
	// and however large, the log does not grow past this. FAT32 holds 16,000 such names.
	mostEntries = 5000
)

// LogIsLong reports whether the log is due to be consolidated, or will be after so many more entries.
func (w *Writer) LogIsLong(more int) bool {
	entries := len(w.Log.Entries) + more
	cost := int64(entries) * entryCost
	for _, e := range w.Log.Entries {
		cost += e.Size
	}
	// A log that holds nothing but the state takes about two thirds of what the index does.
	return entries >= mostEntries || entries >= fewestEntries && cost >= w.Index.Totals().IndexBytes*3/2
}

// Consolidate replaces the log by one full entry, and the index by one that is made
// from that entry. More changes may follow the state in it.
func (w *Writer) Consolidate(ctx context.Context, more ...*index.Change) error {
	return w.Rewrite(ctx, func(emit func(*index.Change) error) error {
		err := w.Index.Snapshot(emit)
		for i := 0; i < len(more) && err == nil; i++ {
			err = emit(more[i])
		}
		return err
	})
}

// Rewrite is Consolidate for the state that a function emits.
func (w *Writer) Rewrite(ctx context.Context, state func(emit func(*index.Change) error) error) error {
	return w.rewrite(ctx, state, func(int64) bool { return true })
}

// ConsolidateIfLong consolidates a log that is due.
func (w *Writer) ConsolidateIfLong(ctx context.Context) error {
	if !w.LogIsLong(0) || w.AppendOnly() {
		return nil
	}
	err := w.Consolidate(ctx)
	if errors.Is(err, journal.ErrTooLarge) { // every backup will end here, and must still free what it has retired
		return cmp.Or(w.Sweep(ctx), fmt.Errorf("the log cannot be shortened, since %w", err))
	}
	return err
}

// ConsolidateIfWasteful also consolidates if that makes the store noticeably smaller.
func (w *Writer) ConsolidateIfWasteful(ctx context.Context) error {
	const block = 4096 // what a file occupies at least
	var size int64
	for _, e := range w.Log.Entries {
		size += (e.Size + block - 1) / block * block
	}
	worthwhile := func(full int64) bool { return size-full > max(block, w.StoredBytes()/200) || w.LogIsLong(0) }
	if w.AppendOnly() || !worthwhile(0) {
		return nil
	}
	return w.rewrite(ctx, w.Index.Snapshot, worthwhile)
}

func (w *Writer) rewrite(ctx context.Context, state func(func(*index.Change) error) error, worthwhile func(size int64) bool) error {
	prev := w.at
	if n := len(w.Log.Entries); w.Fault != nil && n > 0 { // repair steps over what it cannot read
		prev.Seq = max(prev.Seq, w.Log.Head.Seq, w.Log.Entries[n-1].Seq)
	}
	builder := w.newBuilder(prev, true)
	defer builder.Close()
	var encoded []byte
	err := state(func(c *index.Change) error {
		encoded = c.Encode(encoded[:0])
		return errors.Join(ctx.Err(), builder.Add(encoded))
	})
	if err != nil {
		return err
	}
	e := builder.Finish()
	if !worthwhile(e.Size()) {
		return nil
	}
	if err := w.allow(ctx, e); err != nil {
		return err
	}
	// The old entries go only once the new one is known to replay.
	draft, err := w.apply(ctx, w.indexDir(), nil, []*journal.Entry{e})
	if err != nil {
		return err
	}
	if w.draft != nil {
		w.draft.Close()
	}
	salvaging := w.Fault != nil
	w.draft, w.Index, w.broken = draft, draft, true
	if err := w.append(ctx, e); err != nil || w.AppendOnly() || salvaging {
		return err
	}
	return w.Log.Trim(ctx, e.Name())
}
