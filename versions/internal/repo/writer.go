package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/repo/config"
	"github.com/yesterfs/yesterfs/versions/internal/repo/indexdir"
	"github.com/yesterfs/yesterfs/versions/internal/repo/reserve"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Writer changes a store. It is valid inside Write only, for one goroutine.
type Writer struct {
	*Repo
	// Index is the state after the last commit. Commit may replace it.
	Index *index.Index
	Log   *journal.Log
	// Fault is the view's; only repair gets a Writer in spite of one.
	Fault error
	// DeleteAll makes Write delete the retired packs however little that frees.
	DeleteAll bool

	view     *View
	at       index.Position
	draft    *index.Index // Index, once something has been committed
	broken   bool         // the draft holds changes that the log does not
	nextPack atomic.Uint64
	listed   PackFiles // by PackIntact
	uploads  uploads
	diskFull bool // MakeRoom has run, so the index is kept in the cache
}

// Lock takes the store's lock in the name of a command.
func (r *Repo) Lock(ctx context.Context, command string) (unlock func(), err error) {
	if r.opts.AsOf != 0 {
		return nil, errors.New("an earlier state of the log can only be read; leave out --as-of")
	}
	host, _ := os.Hostname()
	return r.Backend.Lock(ctx, fmt.Sprintf("yesterfs %s (process %d on %s, since %s)", command, os.Getpid(), host, time.Now().Format(time.DateTime)))
}

// Write runs work as the store's only writer, then publishes the index and
// deletes the packs that were retired. Where there is no lock and another writer
// commits first, work starts over on the new state, so it trusts nothing from
// its first attempt.
func (r *Repo) Write(ctx context.Context, command string, work func(*Writer) error) error {
	if r.Local() { // locking would make the folder of a drive that has gone
		if _, err := r.readConfig(ctx); err != nil {
			return err
		}
	}
	unlock, err := r.Lock(ctx, command)
	if err != nil {
		return err
	}
	defer unlock()
	for attempt := 1; ; attempt++ {
		err := r.attempt(ctx, work)
		if fault.DiskFull(err) {
			return fmt.Errorf("%w; the points in %s are whole, so run this again once there is room", err, r.opts.Location)
		}
		if !errors.Is(err, storage.ErrConflict) {
			return err
		}
		if attempt == 12 {
			return fmt.Errorf("%w, %d times in a row; try again when it has finished", err, attempt)
		}
		select {
		case <-time.After(rand.N(20 * time.Millisecond << min(attempt, 8))):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (r *Repo) attempt(ctx context.Context, work func(*Writer) error) error {
	w := &Writer{Repo: r}
	defer w.close()
	w.uploads.begin(r.cache)
	defer w.uploads.close()
	if err := w.start(ctx); err != nil {
		return err
	}
	err := work(w)
	if errors.Is(err, storage.ErrConflict) || w.broken && w.reload(ctx) != nil {
		return err // whoever comes next replays the log
	}
	var retired []index.Pack
	if err == nil {
		retired, err = w.deletable(ctx, w.DeleteAll)
	}
	// What was committed stands even if the index has no room, or cannot take the
	// place of one that is open, as on an SMB share: it is derived.
	if failed := w.publish(); failed != nil && !fault.DiskFull(failed) && !cannotReplace(failed) {
		return cmp.Or(err, fmt.Errorf("writing the index: %w", failed))
	}
	if err != nil {
		return err
	}
	w.uploads.finish()
	return w.deletePacks(ctx, retired)
}

func cannotReplace(err error) bool {
	return slices.ContainsFunc([]error{os.ErrPermission, os.ErrExist, os.ErrNotExist, syscall.EBUSY, syscall.EISDIR},
		func(cause error) bool { return errors.Is(err, cause) })
}

func (w *Writer) start(ctx context.Context) error {
	if err := w.reload(ctx); err != nil {
		return err
	}
	if w.Fault != nil && !w.opts.Repairing {
		return fmt.Errorf("%w; nothing was changed: run `yesterfs repair %s`", w.Fault, w.opts.Location)
	}
	if w.at.Seq == 0 {
		return w.finishCreating(ctx)
	}
	// On a full disk it is the first commit that fails, and its caller can make room.
	if err := w.finishEntry(ctx); !fault.DiskFull(err) {
		return err
	}
	return nil
}

// halfCommitted reports whether the head lacks its second copy.
func (w *Writer) halfCommitted() bool {
	head, _ := w.Log.Find(w.at)
	return head.Present[0] && !head.Present[1]
}

// finishEntry adds the head's second copy, if a writer stopped between the two.
func (w *Writer) finishEntry(ctx context.Context) error {
	if !w.halfCommitted() {
		return nil
	}
	head, _ := w.Log.Find(w.at)
	if err := w.Log.Recopy(ctx, head.Name, 1); !fault.Is(err) {
		return err
	}
	return nil
}

func (w *Writer) reload(ctx context.Context) (err error) {
	w.close()
	w.loading.Lock()
	defer w.loading.Unlock()
	if w.Log, _, err = w.sync(ctx, true); err != nil {
		return err
	}
	if w.view, err = w.Acquire(ctx); err != nil {
		return err
	}
	w.Index, w.at, w.Fault, w.broken = w.view.Index, w.view.Position(), w.view.Fault, false
	w.nextPack.Store(max(w.nextPack.Load(), w.Index.Summary().Next.Pack))
	return nil
}

func (w *Writer) finishCreating(ctx context.Context) error {
	if err := config.AddCopy(ctx, w.Backend, w.Config); err != nil {
		return err
	}
	if err := reserve.Put(ctx, w.Backend, 0); err != nil {
		return err
	}
	return w.Consolidate(ctx)
}

func (w *Writer) close() {
	if w.draft != nil {
		w.draft.Close()
	}
	if w.view != nil {
		w.view.Release()
	}
	w.draft, w.view, w.Index = nil, nil, nil
}

// NewPackID returns an unused number for a pack. Any goroutine may call it.
func (w *Writer) NewPackID() uint64 { return w.nextPack.Add(1) - 1 }

// indexDir returns the place in which the next index is published.
func (w *Writer) indexDir() *indexdir.Dir {
	if w.inStore != nil && !w.diskFull {
		return w.inStore
	}
	return w.inCache
}

func (w *Writer) openDraft() (err error) {
	if w.draft == nil {
		if w.draft, err = w.Index.DraftIn(w.indexDir()); err == nil {
			w.Index = w.draft
		}
	}
	return err
}

// publish makes the draft the store's index. With no draft, it still replaces an
// index in the store that is lost or behind.
func (w *Writer) publish() error {
	if w.draft == nil && (w.inStore == nil || w.view.inStore || w.Fault != nil) {
		return nil
	}
	// An index in the store would tell verify that its entry once had both copies.
	if w.diskFull || w.halfCommitted() {
		if err := w.publishIn(w.inCache); err != nil || w.inStore == nil || w.halfCommitted() {
			return err
		}
		w.diskFull = false // there may be room in the store again
	}
	return w.publishIn(w.indexDir())
}

func (w *Writer) publishIn(dir *indexdir.Dir) error {
	if err := w.openDraft(); err != nil {
		return err
	}
	draft := w.draft
	w.draft, w.Index = nil, nil
	x, err := dir.Save(draft, w.at)
	if err != nil {
		w.broken = true
		return err
	}
	if dir == w.inStore {
		_ = w.inCache.Clear() // one that stays is not used
		w.cache.Remove(suspectName)
	}
	v := &View{Index: x, head: w.Log.Head, inStore: dir == w.inStore}
	v.Retain()
	w.view.Release()
	w.view, w.Index = v, x
	w.loading.Lock()
	defer w.loading.Unlock()
	return w.admit(v)
}

// RebuildIndex throws the index away, and makes it again from the log.
func (w *Writer) RebuildIndex(ctx context.Context) error {
	if err := w.inStore.Clear(); err != nil {
		return err
	}
	_ = w.inCache.Clear() // there may be no cache
	return w.reload(ctx)
}

// Position returns the last log entry that the Writer's Index holds.
func (w *Writer) Position() index.Position { return w.at }
