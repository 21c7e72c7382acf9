package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/repo/rollback"
)

// sync makes the view match the log. With fresh it looks at the index's files even
// if the view is at the log's head. The caller holds r.loading.
func (r *Repo) sync(ctx context.Context, fresh bool) (log *journal.Log, changed bool, err error) {
	if r.known == nil {
		return nil, false, os.ErrClosed
	}
	var doubted journal.Name
	for attempt := 0; ; attempt++ {
		var last rollback.Seen
		if r.Keys.Encrypted() {
			if last, err = r.rollback.Last(); err != nil {
				return nil, false, err
			}
		}
		if log, err = journal.List(ctx, r.Backend); err != nil {
			r.unsure = r.inStore != nil
			return nil, false, err
		}
		r.lastLog = log
		if v := r.view; v != nil && !fresh && !r.unsure && v.head == log.Head {
			return log, false, nil
		}
		if r.view != nil && r.view.head != log.Head {
			now, err := r.readConfig(ctx)
			if err != nil {
				return nil, false, err
			}
			r.noticeFormat(now) // a centre may have changed it
		}
		v, err := r.derive(ctx, log)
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
		if err := r.install(v, last, log); err != nil {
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

func (r *Repo) install(v *View, last rollback.Seen, log *journal.Log) error {
	if r.Keys.Encrypted() && r.opts.AsOf == 0 {
		if err := r.rollback.CheckProgress(r.Config.ID, last, log, v.Index); err != nil {
			return errors.Join(v.Fault, err)
		}
	}
	v.head = log.Head
	return r.admit(v)
}

// candidates is the indexes that might serve, the store's own first.
type candidates struct {
	inStore, cached *index.Index
	thorough        bool // check every byte of one before it is used
	desperate       bool // the log is damaged, so an outdated one is worth converting
}

func (c *candidates) all() []*index.Index {
	return slices.DeleteFunc([]*index.Index{c.inStore, c.cached}, func(x *index.Index) bool { return x == nil })
}

func (c *candidates) usable(x *index.Index) bool {
	if x.Outdated() {
		return c.desperate && x.Load() == nil
	}
	return !c.thorough || x.Load() == nil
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
func (r *Repo) derive(ctx context.Context, log *journal.Log) (*View, error) {
	c := candidates{thorough: r.opts.Repairing || r.indexSuspect()}
	c.inStore, _ = r.inStore.Index() // one that does not open is rebuilt
	c.cached, _ = r.inCache.Index()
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
			if head.Is(x.Position()) && c.usable(x) {
				if c.thorough && x == c.inStore && !x.Outdated() {
					r.cache.Remove(suspectName) // A writer elsewhere has replaced it.
				}
				return c.take(x, damage), nil
			}
		}
		x, err := r.replay(ctx, log, &c, head)
		var broken *journal.BrokenError
		if !errors.As(err, &broken) {
			if err != nil {
				return nil, err
			}
			return &View{Index: x, Fault: damage}, nil
		}
		if !c.desperate && slices.ContainsFunc(c.all(), (*index.Index).Outdated) {
			c.desperate = true
			continue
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
	x := index.CreateIn(r.inCache)
	return &View{Index: x}, x.Freeze(index.Position{})
}
