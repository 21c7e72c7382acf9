package repo

import (
	"context"
	"errors"
	"fmt"

	"github.com/yesterfs/yesterfs/versions/internal/repo/config"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// readConfig reads the config as it is now. It notices a drive that was unplugged
// or exchanged while the store was open: callers hold numbers that would mean
// something else in another store.
func (r *Repo) readConfig(ctx context.Context) (seal.Config, error) {
	now, err := config.Read(ctx, r.Backend, r.opts.Location, r.opts.Repairing)
	if err == nil && now.ID != r.Config.ID {
		err = errors.New(r.opts.Location + " now holds another store; open or mount it again")
	}
	return now, err
}

// ChangePassword wraps the master key anew. No other file changes.
func (r *Repo) ChangePassword(ctx context.Context, password []byte) error {
	if !r.Keys.Encrypted() {
		return errors.New("the store is not encrypted; make an encrypted one with `yesterfs init STORE --encrypt`")
	}
	if _, err := askPassword(func() ([]byte, error) { return password, nil }); err != nil {
		return err
	}
	if _, err := r.readConfig(ctx); err != nil { // locking would make the folder of a drive that has gone
		return err
	}
	unlock, err := r.Lock(ctx, "passwd")
	if err != nil {
		return err
	}
	defer unlock()
	now, err := r.readConfig(ctx) // it may have gained a feature
	if err != nil {
		return err
	}
	return config.Replace(ctx, r.Backend, now.WithPassword(r.Keys, password, r.opts.Cost))
}

// Require lets the store use a feature, which takes it to format 2. Call it before
// writing anything that needs the feature.
func (w *Writer) Require(ctx context.Context, f seal.Feature) error {
	now, err := w.readConfig(ctx)
	if err != nil || now.Has(f) {
		return err
	}
	if w.formatFixed() {
		return fmt.Errorf("the store would need the feature %q of format 2, and its format cannot change: %w", f, storage.ErrAppendOnly)
	}
	if err := config.Replace(ctx, w.Backend, now.With(f)); err != nil {
		return err
	}
	w.noticeFormat(now.With(f))
	return nil
}

// noticeFormat tells the user once that the store has left the format in which it was opened.
func (r *Repo) noticeFormat(now seal.Config) {
	if now.Format > r.Config.Format {
		r.formatNoticed.Do(func() {
			r.notice(fmt.Sprintf("%s now has format %d, since it needs %q; a yesterfs without that can no longer open it", r.opts.Location, now.Format, now.Features))
		})
	}
}

func (r *Repo) formatFixed() bool { return r.KeepFormat || r.AppendOnly() }

// Forward reports whether the store's deltas may point forward. That is fixed when it is created.
func (r *Repo) Forward() bool { return r.Config.Has(seal.ForwardDeltas) }
