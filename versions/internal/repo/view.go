package repo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/repo/rollback"
)

// View is the store's index at one moment. It stays valid until it is released.
type View struct {
	*index.Index
	// Fault, if set, is damage to the log. The view is then the best that could be
	// had, and nothing may be written until repair has run.
	Fault error

	head    journal.Name // of the log when the view was made
	stamp   string       // the backend's, from before the log was last listed; guarded by Repo.loading
	inStore bool         // the index is the store's own file
	refs    atomic.Int64
}

// Release ends a use of the view.
func (v *View) Release() {
	if v.refs.Add(-1) == 0 {
		v.Close()
	}
}

// Retain starts another use of a view that is held.
func (v *View) Retain() { v.refs.Add(1) }

func (r *Repo) setView(v *View) {
	if v != nil {
		v.Retain()
	}
	r.mu.Lock()
	old := r.view
	r.view = v
	r.mu.Unlock()
	if old != nil {
		old.Release()
	}
}

// Acquire returns the current view.
func (r *Repo) Acquire(context.Context) (*View, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.view == nil {
		return nil, os.ErrClosed
	}
	r.view.Retain()
	return r.view, nil
}

// admit makes a view the current one. Callers hold point and chunk numbers from
// earlier views, so one in which a number means something else is refused.
func (r *Repo) admit(v *View) error {
	if r.known == nil {
		return os.ErrClosed
	}
	for _, p := range v.Points() {
		identity := rollback.Point{Name: p.Name, Time: p.Time}
		if known, ok := r.known[p.Number]; ok && known != identity {
			return errors.New(r.opts.Location + " has been replaced by a copy with another history; open or mount it again")
		}
		r.known[p.Number] = identity
	}
	r.healOnDamage(v.Index)
	r.setView(v)
	return nil
}

// Refresh makes the view current, and reports whether the store had changed.
// Where the backend gives a stamp and that is as before, it reads nothing else.
func (r *Repo) Refresh(ctx context.Context) (changed bool, err error) { return r.refresh(ctx, true) }

func (r *Repo) refresh(ctx context.Context, trustStamp bool) (changed bool, err error) {
	r.loading.Lock()
	defer r.loading.Unlock()
	var stamp string
	if take := r.Backend.Properties().Stamp; take != nil && trustStamp && r.known != nil {
		if stamp, err = take(ctx); err != nil || stamp != "" && r.view != nil && stamp == r.view.stamp {
			return false, err
		}
	}
	if _, changed, err = r.sync(ctx, false); err == nil {
		r.view.stamp = stamp
	}
	return changed, err
}

// Retry runs read on the current view. A writer may have moved what it needs, so
// if it fails and the store has changed, it runs again on the new view.
func (r *Repo) Retry(ctx context.Context, retry func(error) bool, read func(*View) error) error {
	for attempt := 0; ; attempt++ {
		v, err := r.Acquire(ctx)
		if err != nil {
			return err
		}
		err = read(v)
		v.Release()
		if err == nil || !retry(err) || attempt == 50 {
			return err
		}
		if _, failed := r.refresh(ctx, false); failed != nil {
			return fmt.Errorf("reading the log: %w", failed)
		}
		r.mu.Lock()
		same := r.view == v
		r.mu.Unlock()
		if same {
			return err
		}
	}
}

// LogFault returns the Fault of the current view.
func (r *Repo) LogFault() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.view == nil {
		return nil
	}
	return r.view.Fault
}
