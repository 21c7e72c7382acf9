package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
)

// IndexName is the index's file, in the store or in the cache.
const IndexName = "index.db"

// IndexPath returns the index in the store, or "" if it lives in the cache alone.
func (r *Repo) IndexPath() string {
	if dir := r.Folder(); dir != "" && !r.Keys.Encrypted() {
		return filepath.Join(dir, IndexName)
	}
	return ""
}

type syncOptions struct {
	load  bool // check the index now, and not at its first use
	fresh bool // look at the files, even if the view is at the log's head
}

// sync makes the view match the log. The caller holds r.loading.
func (r *Repo) sync(ctx context.Context, opts syncOptions) (log *journal.Log, changed bool, err error) {
	if r.known == nil {
		return nil, false, os.ErrClosed
	}
	var doubted journal.Name
	for attempt := 0; ; attempt++ {
		var last seen
		if r.Keys.Encrypted() {
			last = r.lastSeen()
		}
		if log, err = journal.List(ctx, r.Backend); err != nil {
			r.unsure = r.IndexPath() != ""
			return nil, false, err
		}
		if v := r.view; v != nil && !opts.fresh && !r.unsure && v.head == log.Head && (v.loaded.Load() || !opts.load) {
			return log, false, nil
		}
		if r.view != nil && r.view.head != log.Head {
			if err := r.checkStillThere(ctx); err != nil {
				return nil, false, err
			}
		}
		unseen := r.Keys.Encrypted() && (last.head.Seq != log.Head.Seq || last.head.Hash != log.Head.Hash)
		v, err := r.derive(ctx, log, opts.load || unseen)
		if err != nil && !fault.Is(err) {
			return nil, false, err
		}
		// A writer at work can look like damage or a rollback: believe it when the log stands still.
		doubt := (attempt == 0 || doubted != log.Head) && attempt < 20
		if doubt && (err != nil || v.Fault != nil) {
			if doubted = log.Head; v != nil {
				v.Close()
			}
			continue
		}
		if err != nil {
			return nil, false, err
		}
		changed = r.view == nil || r.view.Position() != v.Position()
		if err := r.install(v, last, log, opts.load); err != nil {
			v.Close()
			if doubted = log.Head; doubt && errors.Is(err, ErrRolledBack) {
				continue
			}
			return nil, false, err
		}
		r.unsure = false
		return log, changed, nil
	}
}

// checkStillThere notices a drive that was unplugged or exchanged while the store
// was open. Callers hold numbers that would mean something else in another store.
func (r *Repo) checkStillThere(ctx context.Context) error {
	config, err := ReadConfig(ctx, r.Backend, r.opts.Location, r.opts.Repairing)
	if err == nil && config.ID != r.Config.ID {
		return errors.New(r.opts.Location + " now holds another store; open or mount it again")
	}
	return err
}

func (r *Repo) install(v *View, last seen, log *journal.Log, loaded bool) error {
	if err := r.checkProgress(last, log, v.Index); err != nil {
		return errors.Join(v.Fault, err)
	}
	if loaded {
		if err := r.admit(v); err != nil {
			return err
		}
	}
	v.head = log.Head
	r.setView(v)
	return nil
}

// candidates is the index files that might serve, the store's own first.
type candidates struct {
	inStore, cached *index.Index
}

func (c *candidates) all() []*index.Index {
	return slices.DeleteFunc([]*index.Index{c.inStore, c.cached}, func(x *index.Index) bool { return x == nil })
}

// take turns a candidate into a view, and so keeps it from being closed.
func (c *candidates) take(x *index.Index, damage error) *View {
	v := &View{Index: x, Fault: damage, inStore: x == c.inStore}
	if v.inStore {
		c.inStore = nil
	} else {
		c.cached = nil
	}
	return v
}

// derive finds or builds the index of the log's head.
func (r *Repo) derive(ctx context.Context, log *journal.Log, load bool) (*View, error) {
	var c candidates
	if path := r.IndexPath(); path != "" {
		c.inStore, _ = index.Open(path) // one that does not open is rebuilt
	}
	c.cached, _ = index.Open(r.cache.path(IndexName))
	defer func() {
		for _, x := range c.all() {
			x.Close()
		}
	}()
	head, damage := log.Head, log.Fault
	if r.opts.AsOf != 0 {
		earlier, found, err := log.Committed(ctx, r.opts.AsOf)
		if !found {
			return nil, cmp.Or(err, noSuchEntry(log, r.opts.AsOf))
		}
		head = earlier
	} else if x, err := r.aheadOfLog(ctx, &c, log); err != nil {
		return nil, err
	} else if x != nil {
		return c.take(x, fault.Damaged(fmt.Sprintf("the log has lost its entries from %d to %d, which the index still holds",
			head.Seq+1, x.Position().Seq))), nil
	}
	for head.Seq != 0 {
		for _, x := range c.all() {
			if head.Is(x.Position()) && (!load || x.Load() == nil) {
				return c.take(x, damage), nil
			}
		}
		x, err := r.replay(ctx, log, c.all(), head)
		var broken *journal.BrokenError
		if !errors.As(err, &broken) {
			if err != nil {
				return nil, err
			}
			return &View{Index: x, Fault: damage}, nil
		}
		damage = cmp.Or(damage, err)
		head, _ = log.Before(broken.Seq)
	}
	return r.emptyView(ctx, damage)
}

func noSuchEntry(log *journal.Log, seq uint64) error {
	if len(log.Entries) == 0 {
		return fmt.Errorf("the log has no entry %d: it is empty", seq)
	}
	return fmt.Errorf("the log has no entry %d; choose one from %d to %d", seq, log.Entries[0].Seq, log.Head.Seq)
}

// aheadOfLog returns an index that holds entries which the log has lost. One that
// came from another copy of the store is told apart by its packs, which are not here.
func (r *Repo) aheadOfLog(ctx context.Context, c *candidates, log *journal.Log) (*index.Index, error) {
	for _, x := range c.all() {
		_, listed := log.Find(x.Position())
		lost := x.Position().Seq > log.Head.Seq || log.Head.Is(x.Position()) && !listed
		if !lost || x == c.cached && (!r.opts.Repairing || r.opts.AcceptRollback) || x.Load() != nil {
			continue
		}
		packs, err := x.Packs()
		if err != nil {
			continue
		}
		files, err := r.ListPacks(ctx)
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(packs, func(p index.Pack) bool { _, ok := files[p.Name]; return !ok && !p.Retired }) {
			return x, nil
		}
	}
	return nil, nil
}

// emptyView serves a store with no readable entry: a new one, or one whose log is lost.
func (r *Repo) emptyView(ctx context.Context, damage error) (*View, error) {
	if damage == nil {
		packs, err := r.Backend.List(ctx, pack.Dir)
		if err != nil {
			return nil, err
		}
		if len(packs) > 0 {
			damage = fault.Damaged("the log is lost")
		}
	}
	if damage != nil {
		return nil, fmt.Errorf("%w; no state of the store can be read without it, so bring back the folder %q from a copy", damage, journal.Dir)
	}
	dir, err := r.cache.writable()
	if err != nil {
		return nil, err
	}
	x, err := index.Create(dir)
	return &View{Index: x}, err
}

// replay builds the index of head in the cache, from the best of the older ones.
func (r *Repo) replay(ctx context.Context, log *journal.Log, older []*index.Index, head journal.Name) (*index.Index, error) {
	var base *index.Index
	var have index.Position
	for _, x := range older {
		if at := x.Position(); at.Seq > have.Seq && at.Seq < head.Seq && x.Load() == nil {
			base, have = x, at
		}
	}
	chain, err := log.Chain(ctx, have, head)
	if err != nil {
		return nil, err
	}
	dir, err := r.cache.writable()
	if err != nil {
		return nil, err
	}
	draft, err := r.Rebuild(ctx, dir, base, chain)
	if err != nil {
		return nil, err
	}
	name := IndexName
	if head != log.Head || r.Keys.Encrypted() && r.lastSeen().head.Seq > head.Seq { // an earlier state must not replace an index that repair could use
		name = "earlier-" + IndexName
	}
	return draft.Publish(filepath.Join(dir, name), chain[len(chain)-1].Position, compactSlack)
}

// An index in the cache is compacted when that saves this much.
const compactSlack = 32 << 20

// Rebuild returns a draft in dir that holds a chain of entries, applied to base
// unless the first is a full one.
func (r *Repo) Rebuild(ctx context.Context, dir string, base *index.Index, chain []*journal.Entry) (draft *index.Index, err error) {
	if chain[0].Full {
		draft, err = index.Create(dir)
	} else {
		draft, err = base.Draft(dir)
	}
	if err != nil {
		return nil, err
	}
	for _, e := range chain {
		err := e.Replay(r.Keys, func(c *index.Change) error { return cmp.Or(ctx.Err(), draft.Apply(c)) })
		if err != nil {
			draft.Close()
			if fault.Is(err) {
				err = &journal.BrokenError{Seq: e.Seq, Err: err}
			}
			return nil, err
		}
	}
	return draft, nil
}

// ScratchDir returns a private folder for an index that is not published.
func (r *Repo) ScratchDir() (string, error) { return r.cache.writable() }
