package repo

import (
	"cmp"
	"context"
	"errors"
	"io/fs"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
)

// replay builds the index of head, from the best of the older ones.
func (r *Repo) replay(ctx context.Context, log *journal.Log, older *candidates, head journal.Name) (*index.Index, error) {
	var base *index.Index
	var have index.Position
	for _, x := range older.all() {
		if at := x.Position(); at.Seq > have.Seq && at.Seq < head.Seq && older.usable(x) {
			base, have = x, at
		}
	}
	chain, err := log.Chain(ctx, have, head)
	if err != nil {
		return nil, err
	}
	if chain[0].Full {
		base = nil
	} else {
		r.healOnDamage(base)
	}
	draft, err := r.apply(ctx, r.inCache, base, chain)
	if err != nil {
		return nil, err
	}
	at := chain[len(chain)-1].Position
	if r.worthCaching(log, chain) && (base == nil || base != older.inStore || isLong(chain, base)) {
		x, err := r.inCache.Save(draft, at)
		if errors.Is(err, fs.ErrNotExist) { // another process has swept the cache just then, so this is tried again
			err = fault.Classify(err)
		}
		return x, err
	}
	if err := draft.Freeze(at); err != nil {
		draft.Close()
		return nil, err
	}
	return draft, nil
}

// worthCaching is false for an earlier state, which must not replace an index that repair could use.
func (r *Repo) worthCaching(log *journal.Log, chain []*journal.Entry) bool {
	last, _ := r.rollback.Last()
	return chain[len(chain)-1].Name() == log.Head && last.Head.Seq <= log.Head.Seq
}

// isLong reports whether replaying some entries again would cost more than copying
// the store's index to the cache once. A writer is usually about to publish them.
func isLong(chain []*journal.Entry, base *index.Index) bool {
	var size int64
	for _, e := range chain {
		size += e.Size() + 4<<10
	}
	return size > max(1<<20, base.Totals().IndexBytes/100)
}

// apply returns a draft that holds a chain of entries, on top of base if that is not nil.
func (r *Repo) apply(ctx context.Context, files index.Files, base *index.Index, chain []*journal.Entry) (draft *index.Index, err error) {
	if base == nil {
		draft = index.CreateIn(files)
	} else if draft, err = base.DraftIn(files); err != nil {
		return nil, err
	}
	if err := r.ApplyEntries(ctx, draft, chain); err != nil {
		draft.Close()
		return nil, err
	}
	return draft, nil
}

// ApplyEntries applies a chain of entries to a draft. Damage gives a *journal.BrokenError.
func (r *Repo) ApplyEntries(ctx context.Context, draft *index.Index, chain []*journal.Entry) error {
	for _, e := range chain {
		err := e.Replay(r.Keys, func(c *index.Change) error { return cmp.Or(ctx.Err(), draft.Apply(c)) })
		if fault.Is(err) {
			return &journal.BrokenError{Seq: e.Seq, Err: err}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// The cache file whose presence says that the store's index has shown damage. Until
// a writer has replaced that index, it is checked whole before it is used.
const suspectName = "index-suspect"

func (r *Repo) indexSuspect() bool { return r.ReadCache(suspectName) != nil }

func (r *Repo) suspectIndex() {
	if r.inStore != nil {
		_ = r.cache.Write(suspectName, []byte("\n")) // without it the damage is found again
	}
}

// healOnDamage has an index made again from the log, under any query that meets damage in it.
func (r *Repo) healOnDamage(x *index.Index) {
	at := x.Position()
	x.OnDamage(func() (*index.Index, error) {
		log, err := journal.List(r.lifetime, r.Backend)
		if err != nil {
			return nil, err
		}
		r.suspectIndex()
		if cached, err := r.inCache.Index(); err == nil {
			if cached.Position() == at && !cached.Outdated() && cached.Load() == nil {
				return cached, nil
			}
			cached.Close()
		}
		entry, found := log.Find(at)
		if !found {
			return nil, errors.New("the log no longer holds its state")
		}
		return r.replay(r.lifetime, log, &candidates{}, entry.Name)
	})
}

// CheckIndex checks every byte of the store's own index, whether or not that is the
// one in use, and returns its position. A store that keeps none gives no error.
func (r *Repo) CheckIndex() (index.Position, error) {
	if r.inStore == nil {
		return index.Position{}, nil
	}
	x, err := r.inStore.Index()
	if err != nil {
		return index.Position{}, err
	}
	defer x.Close()
	if !x.Outdated() { // one of the first release is not used, and the next writer replaces it
		if err = x.Load(); err != nil {
			r.suspectIndex()
		}
	}
	return x.Position(), err
}

// CarryIndex caches a view's index as that of a later position, at which the log
// has been consolidated and holds the same state.
func (r *Repo) CarryIndex(v *View, at index.Position) error {
	draft, err := v.DraftIn(r.inCache)
	if err != nil {
		return err
	}
	x, err := r.inCache.Save(draft, at)
	if err == nil {
		x.Close()
	}
	return err
}
