package fusefs

import (
	"fmt"
	"time"
)

// watch keeps the mount in step with the store until it ends.
func (f *filesystem) watch() {
	ticker := time.NewTicker(f.store.PollInterval())
	defer ticker.Stop()
	_, err := f.currentTopLevel()
	for f.ctx.Err() == nil {
		f.warnOfTrouble(err)
		if !f.sleepIfIdle() {
			select {
			case <-f.ctx.Done():
			case <-ticker.C:
			}
		}
		if f.ctx.Err() == nil {
			err = f.refresh()
		}
	}
}

// warnOfTrouble reports a failed refresh, or else a damaged log, when it begins.
func (f *filesystem) warnOfTrouble(refreshErr error) {
	before := f.trouble
	if refreshErr != nil {
		f.trouble = fmt.Errorf("cannot look for new points, and will keep trying: %w", refreshErr)
	} else if f.trouble = f.store.LogFault(); f.trouble != nil {
		f.trouble = fmt.Errorf("%w; points may be missing from the mount until `yesterfs repair` has run", f.trouble)
	}
	if f.trouble != nil && (before == nil || before.Error() != f.trouble.Error()) {
		f.opts.Warn(f.trouble)
	}
}

// refresh shows what has changed. It compares the points themselves, because a
// read that met a moved pack may have been the first to notice.
func (f *filesystem) refresh() error {
	defer f.caughtUp()
	if _, err := f.store.Refresh(f.ctx); err != nil {
		return err
	}
	old, err := f.currentTopLevel()
	if err != nil {
		return err
	}
	fresh, err := f.readTopLevel(old)
	if err != nil || fresh == old {
		return err
	}
	f.caughtUp() // The notices below wait for the requests that it releases.
	f.invalidate(old, fresh)
	return nil
}

// invalidate makes the kernel drop what it knows of an old top level. Each notice waits
// for the requests that it concerns, so no lock may be held here. One fails
// only if the kernel has nothing to drop.
func (f *filesystem) invalidate(old, fresh *topLevel) {
	for dir, now := range fresh.folders {
		before := old.folders[dir]
		for name, n := range now.nodes {
			if before.nodes[name] != n {
				f.kernel.EntryNotify(uint64(dir), name)
			}
		}
		for name := range before.nodes {
			if _, kept := now.nodes[name]; !kept {
				f.kernel.EntryNotify(uint64(dir), name)
			}
		}
		f.kernel.InodeNotify(uint64(dir), 0, 0)
	}
	for dir := range f.history.take() {
		// No such name exists; this waits for a listing under way, which the kernel would keep.
		f.kernel.EntryNotify(uint64(dir), ".")
		f.kernel.InodeNotify(uint64(dir), 0, 0)
	}
}
