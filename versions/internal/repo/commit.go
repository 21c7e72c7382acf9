package repo

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// Tx is a log entry that is being made.
type Tx struct {
	ctx     context.Context
	builder *journal.Builder
	draft   *index.Index
	encoded []byte
}

// batch is the number of records of one kind in one block of an entry.
const batch = 8192

// Add appends a change of any size. It is applied to the Writer's Index at once,
// from its encoding, so that an entry that could not be replayed is never
// committed. No query of that index may be under way.
func (tx *Tx) Add(c *index.Change) error {
	rest := *c
	for {
		var part index.Change
		// Each kind must be complete before the next one starts.
		done := cut(&part.Packs, &rest.Packs) && cut(&part.Chunks, &rest.Chunks) && cut(&part.Heights, &rest.Heights) &&
			cut(&part.Damaged, &rest.Damaged) && cut(&part.Points, &rest.Points) && cut(&part.Entries, &rest.Entries) &&
			cut(&part.Places, &rest.Places) && cut(&part.Checkpoints, &rest.Checkpoints) && cut(&part.DropPoints, &rest.DropPoints) &&
			cut(&part.DropChunks, &rest.DropChunks) && cut(&part.DropPacks, &rest.DropPacks)
		part.Next, rest.Next = rest.Next, index.Counters{}
		if done {
			part.Settled, part.Verified = rest.Settled, rest.Verified
		}
		if err := tx.block(&part); err != nil || done {
			return err
		}
	}
}

// cut moves one batch from rest to part, and reports whether that was all.
func cut[R index.Pack | index.Chunk | index.Height | index.Point | index.Entry | index.Place | index.Checkpoint | uint64](part, rest *[]R) bool {
	n := min(len(*rest), batch)
	*part, *rest = (*rest)[:n], (*rest)[n:]
	return len(*rest) == 0
}

func (tx *Tx) block(c *index.Change) error {
	if tx.encoded = c.Encode(tx.encoded[:0]); len(tx.encoded) == 0 {
		return nil
	}
	if err := errors.Join(tx.ctx.Err(), tx.builder.Add(tx.encoded)); err != nil {
		return err
	}
	decoded, err := index.DecodeChange(tx.encoded)
	if err != nil {
		return err
	}
	return tx.draft.Apply(decoded)
}

// AddPacks appends new packs, and the forms of the chunks in them. If unused is
// not nil, the chunks for which it returns true are left out. It empties
// packs as it goes, since a first backup's are large.
func (tx *Tx) AddPacks(packs []pack.Written, unused func(index.Chunk) bool) error {
	var c index.Change
	for i := range packs {
		p := &packs[i]
		c.Next.Pack = max(c.Next.Pack, p.Pack.ID+1)
		chunks, err := p.Chunks()
		if err != nil {
			return err
		}
		if unused != nil {
			chunks = slices.DeleteFunc(chunks, unused)
		}
		c.Packs, c.Chunks = append(c.Packs, p.Pack), append(c.Chunks, chunks...)
		*p = pack.Written{}
		if len(c.Chunks) < batch && i+1 < len(packs) {
			continue
		}
		slices.SortStableFunc(c.Chunks, byID)
		if err := tx.Add(&c); err != nil {
			return err
		}
		c.Packs, c.Chunks = c.Packs[:0], c.Chunks[:0]
	}
	return nil
}

func byID(a, b index.Chunk) int { return int(int64(a.ID) - int64(b.ID)) }

// Commit writes one log entry, which fill makes. After an error the Writer can
// only be left, or put right with Recover.
func (w *Writer) Commit(ctx context.Context, fill func(*Tx) error) error {
	if w.broken {
		return errors.New("an earlier commit failed")
	}
	// The commit before may have run out of room between its two copies.
	if err := w.finishEntry(ctx); err != nil && (!w.diskFull || !fault.DiskFull(err)) {
		return err
	}
	gone, err := w.forgettable(ctx)
	if err != nil {
		return err
	}
	if err := w.openDraft(); err != nil {
		return err
	}
	w.broken = true
	tx := &Tx{ctx: ctx, builder: w.newBuilder(w.at, false), draft: w.draft}
	defer tx.builder.Close()
	if err := tx.Add(&index.Change{DropPacks: gone}); err != nil {
		return err
	}
	if err := fill(tx); err != nil {
		return err
	}
	e := tx.builder.Finish()
	if err := w.allow(ctx, e); err != nil {
		return err
	}
	return w.append(ctx, e)
}

// CommitChange is Commit for one change.
func (w *Writer) CommitChange(ctx context.Context, c *index.Change) error {
	return w.Commit(ctx, func(tx *Tx) error { return tx.Add(c) })
}

func (w *Writer) newBuilder(prev index.Position, full bool) *journal.Builder {
	b := journal.NewBuilder(w.Keys, prev, full)
	b.SpoolIn(w.cache.Writable)
	return b
}

// allow readies the store for an entry that spans files.
func (w *Writer) allow(ctx context.Context, e *journal.Entry) error {
	switch {
	case !e.Split():
		return nil
	case w.formatFixed() && !w.Config.Has(seal.SplitEntries) || w.AppendOnly():
		return fmt.Errorf("%w, which holds for an append-only store; run this once with a key that is not append-only", journal.ErrTooLarge)
	}
	return w.Require(ctx, seal.SplitEntries)
}

func (w *Writer) append(ctx context.Context, e *journal.Entry) error {
	if err := w.Log.Commit(ctx, e); err != nil {
		return err
	}
	w.at, w.broken, w.Fault = e.Position, false, nil
	if !w.Keys.Encrypted() {
		return nil
	}
	return w.rollback.Remember(w.Config.ID, w.at, w.Index)
}

// Broken reports whether a commit has failed, and Recover has not run since.
func (w *Writer) Broken() bool { return w.broken }

// Recover makes a Writer usable again after a commit failed. The store must have
// a lock, or else another writer may have changed what the caller knows.
func (w *Writer) Recover(ctx context.Context) error {
	if !w.broken {
		return nil
	}
	if err := w.reload(ctx); err != nil {
		return err
	}
	return w.Fault
}
