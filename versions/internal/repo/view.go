package repo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
)

// View is the store's index at one moment. It stays valid until it is released.
type View struct {
	*index.Index
	// Fault, if set, is damage to the log. The view is then the best that could be
	// had, and nothing may be written until repair has run.
	Fault error

	head    journal.Name // of the log when the view was made
	inStore bool         // the index is the store's own file
	loaded  atomic.Bool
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

func (r *Repo) loadedView() *View {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.view == nil || !r.view.loaded.Load() {
		return nil
	}
	r.view.Retain()
	return r.view
}

// Acquire returns the current view. Opening a store takes the same time whatever
// its size, so it is the first call that checks the index, and rebuilds it if need be.
func (r *Repo) Acquire(ctx context.Context) (*View, error) {
	if v := r.loadedView(); v != nil {
		return v, nil
	}
	r.loading.Lock()
	defer r.loading.Unlock()
	if r.view != nil && !r.view.loaded.Load() && r.view.Load() == nil {
		if err := r.admit(r.view); err != nil {
			return nil, err
		}
	}
	if v := r.loadedView(); v != nil {
		return v, nil
	}
	if _, _, err := r.sync(ctx, syncOptions{load: true}); err != nil {
		return nil, err
	}
	return r.loadedView(), nil
}

// admit marks a loaded view as usable. Callers hold point and chunk numbers from
// earlier views, so one in which a number means something else is refused.
func (r *Repo) admit(v *View) error {
	if r.known == nil {
		return os.ErrClosed
	}
	for _, p := range v.Points() {
		identity := pointIdentity{p.Name, p.Time}
		if known, ok := r.known[p.Number]; ok && known != identity {
			return errors.New(r.opts.Location + " has been replaced by a copy with another history; open or mount it again")
		}
		r.known[p.Number] = identity
	}
	v.loaded.Store(true)
	return nil
}

type pointIdentity struct {
	name string
	time index.Time
}

// Refresh makes the view current, and reports whether the store had changed.
func (r *Repo) Refresh(ctx context.Context) (changed bool, err error) {
	r.loading.Lock()
	defer r.loading.Unlock()
	_, changed, err = r.sync(ctx, syncOptions{load: r.view != nil && r.view.loaded.Load()})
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
		if _, failed := r.Refresh(ctx); failed != nil {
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
