package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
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

	view     *View
	at       index.Position
	draft    *index.Index // Index, once something has been committed
	dir      string       // of the draft
	broken   bool         // the draft holds changes that the log does not
	nextPack atomic.Uint64
	tight    bool
}

func (r *Repo) lock(ctx context.Context, command string) (unlock func(), err error) {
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
		if err := r.checkStillThere(ctx); err != nil {
			return err
		}
	}
	unlock, err := r.lock(ctx, command)
	if err != nil {
		return err
	}
	defer unlock()
	for attempt := 1; ; attempt++ {
		err := r.attempt(ctx, command, work)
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

func (r *Repo) attempt(ctx context.Context, command string, work func(*Writer) error) error {
	w := &Writer{Repo: r}
	defer w.close()
	err := w.start(ctx)
	if fault.DiskFull(err) && command == "prune" && w.Index != nil { // which alone may spend the spare
		err = w.MakeRoom(ctx)
	}
	if err != nil {
		return err
	}
	err = work(w)
	if errors.Is(err, storage.ErrConflict) || w.broken && w.reload(ctx) != nil {
		return err // whoever comes next replays the log
	}
	retired, failed := w.retired()
	// What was committed stands even if the index has no room, or cannot take the
	// place of one that is open, as on an SMB share: it is derived.
	if failed := w.publish(); failed != nil && !fault.DiskFull(failed) && !refusedRename(failed) {
		return cmp.Or(err, fmt.Errorf("writing the index: %w", failed))
	}
	if err != nil || failed != nil {
		return cmp.Or(err, failed)
	}
	return w.deletePacks(ctx, retired)
}

func refusedRename(err error) bool {
	_, ok := errors.AsType[*os.LinkError](err)
	return ok && (errors.Is(err, os.ErrPermission) || errors.Is(err, os.ErrExist) || errors.Is(err, syscall.EBUSY))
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
	return w.finishEntry(ctx)
}

// finishEntry adds the head's second copy, if a writer stopped between the two.
func (w *Writer) finishEntry(ctx context.Context) error {
	if head, _ := w.Log.Find(w.at); head.Present[0] && !head.Present[1] {
		if e, err := w.Log.Read(ctx, head.Name); err == nil {
			return w.Log.AddCopy(ctx, e)
		} else if !fault.Is(err) {
			return err
		}
	}
	return nil
}

func (w *Writer) reload(ctx context.Context) (err error) {
	w.close()
	w.loading.Lock()
	defer w.loading.Unlock()
	if w.Log, _, err = w.sync(ctx, syncOptions{load: true, fresh: true}); err != nil {
		return err
	}
	w.view = w.loadedView()
	w.Index, w.at, w.Fault, w.broken = w.view.Index, w.view.Position(), w.view.Fault, false
	w.nextPack.Store(max(w.nextPack.Load(), w.Index.Summary().Next.Pack))
	return nil
}

func (w *Writer) finishCreating(ctx context.Context) error {
	if _, err := w.Backend.Get(ctx, ConfigPaths[1], int64(len(w.Config.Encode()))); err != nil {
		if err := w.Backend.Put(ctx, ConfigPaths[1], w.Config.Encode()); err != nil {
			return err
		}
	}
	if err := w.putSpare(ctx); err != nil {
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

// indexDir returns the folder in which the next index is published.
func (w *Writer) indexDir() (string, error) {
	if path := w.IndexPath(); path != "" && !w.tight {
		return filepath.Dir(path), nil
	}
	return w.cache.writable()
}

func (w *Writer) openDraft() (err error) {
	if w.draft != nil {
		return nil
	}
	if w.dir, err = w.indexDir(); err != nil {
		return err
	}
	if w.draft, err = w.Index.Draft(w.dir); err != nil {
		return fmt.Errorf("copying the index in %s: %w", w.dir, err)
	}
	w.Index = w.draft
	return nil
}

// publish makes the draft the store's index. With no draft, it still replaces an
// index in the store that is lost or behind.
func (w *Writer) publish() error {
	if w.draft == nil && (w.IndexPath() == "" || w.view.inStore || w.Fault != nil) {
		return nil
	}
	if w.tight { // there may be room in the store again
		if err := w.publishDraft(); err != nil || w.IndexPath() == "" {
			return err
		}
		w.tight = false
	}
	return w.publishDraft()
}

func (w *Writer) publishDraft() error {
	if err := w.openDraft(); err != nil {
		return err
	}
	path, slack := filepath.Join(w.dir, IndexName), int64(compactSlack)
	inStore := path == w.IndexPath()
	if inStore {
		slack = w.StoredBytes() / 100
	}
	draft := w.draft
	w.draft, w.Index = nil, nil
	x, err := draft.Publish(path, w.at, slack)
	if err != nil {
		w.broken = true
		return err
	}
	if inStore {
		w.cache.remove(IndexName)
	}
	v := &View{Index: x, head: w.Log.Head, inStore: inStore}
	v.Retain()
	w.view.Release()
	w.view, w.Index = v, x
	w.loading.Lock()
	defer w.loading.Unlock()
	if err := w.admit(v); err != nil {
		return err
	}
	w.setView(v)
	return nil
}

// RebuildIndex throws the index away, and makes it again from the log.
func (w *Writer) RebuildIndex(ctx context.Context) error {
	if path := w.IndexPath(); path != "" {
		if err := os.Remove(path); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	w.cache.remove(IndexName)
	return w.reload(ctx)
}

// Position returns the last log entry that the Writer's Index holds.
func (w *Writer) Position() index.Position { return w.at }
