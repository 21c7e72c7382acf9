package journal

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Commit adds an entry. Under a lock the first copy is the commit; without one
// it is the swap of the head, and losing that race gives storage.ErrConflict.
func (l *Log) Commit(ctx context.Context, e *Entry) error {
	if err := l.checkUnchanged(ctx); err != nil {
		return err
	}
	name := e.Name()
	for which := range name.Paths() {
		if err := l.put(ctx, e, which); err != nil {
			return err
		}
		ctx = context.WithoutCancel(ctx) // half a commit is worse than a late stop
	}
	if l.swapper != nil {
		err := l.swapHead(ctx, name.String())
		if errors.Is(err, storage.ErrConflict) {
			err = l.afterConflict(ctx, e)
		}
		if err != nil {
			return err
		}
	}
	l.Entries = slices.Insert(l.Entries, l.from(name.Seq+1), Listed{Name: name, Present: [2]bool{true, true}, Size: e.Size(), firstSize: [2]int64{e.Size(), e.Size()}})
	l.Head, l.Fault = name, nil
	return nil
}

// swapHead makes next the head if that is still as it was when l was listed.
// Otherwise it gives storage.ErrConflict.
func (l *Log) swapHead(ctx context.Context, next string) error {
	version, err := l.swapper.SwapHead(ctx, l.headVersion, []byte(next))
	if errors.Is(err, storage.ErrUnconditional) {
		err = l.elect(ctx, next)
	}
	if err == nil {
		l.headVersion = version
	}
	return err
}

// checkUnchanged notices a writer that the lock did not keep out. On sshfs and
// some other shares, a lock binds only the machine that takes it.
func (l *Log) checkUnchanged(ctx context.Context) error {
	if l.swapper != nil {
		return nil
	}
	now, err := List(ctx, l.backend)
	if err == nil && now.Head != l.Head {
		return storage.ErrConflict
	}
	return err
}

// afterConflict returns nil if the swap did succeed, its reply was lost, and
// another writer has built on it since.
func (l *Log) afterConflict(ctx context.Context, e *Entry) error {
	now, err := List(ctx, l.backend)
	if err != nil {
		return err
	}
	if now.Head.Is(e.Position) {
		return nil
	}
	chain, err := now.Chain(ctx, e.Position, now.Head)
	if err != nil && !fault.Is(err) {
		return err
	}
	if err == nil && chain[0].Prev == e.Position {
		return nil
	}
	if err == nil && now.Head.Seq >= e.Seq { // the log has passed it by
		_ = l.remove(ctx, e.Name()) // consolidation clears what is left
	}
	return storage.ErrConflict
}

func (l *Log) remove(ctx context.Context, name Name) error {
	paths := name.Paths()
	return errors.Join(l.backend.Delete(ctx, paths[1]), l.backend.Delete(ctx, paths[0]))
}

// Trim deletes the entries before a committed full entry.
func (l *Log) Trim(ctx context.Context, full Name) error {
	for len(l.Entries) > 0 && l.Entries[0].Seq < full.Seq {
		if err := l.remove(ctx, l.Entries[0].Name); err != nil {
			return err
		}
		l.Entries = l.Entries[1:]
	}
	for name, parts := range l.parts {
		for part := 1; part <= parts.last && name.Seq <= full.Seq && name != full; part++ {
			if err := errors.Join(l.backend.Delete(ctx, name.partPath(part, 1)), l.backend.Delete(ctx, name.partPath(part, 0))); err != nil {
				return err
			}
		}
	}
	return nil
}

const claimPrefix = "creating "

func isClaim(head []byte) bool { return bytes.HasPrefix(head, []byte(claimPrefix)) }

// Claim reserves an empty store that has no lock, so that two creators cannot
// overwrite each other's key. A claim that is not followed up lapses.
func Claim(ctx context.Context, backend storage.Backend) error {
	const lapse = 10 * time.Minute
	swapper := backend.Properties().Swapper
	head, version, err := swapper.Head(ctx)
	if err != nil {
		return err
	}
	taken := errors.New("another yesterfs is creating a store here; try again in ten minutes")
	if head != nil {
		since, err := time.Parse(time.RFC3339Nano, string(bytes.TrimPrefix(head, []byte(claimPrefix))))
		if err != nil {
			return errors.New("the place holds the head object of another store; choose an empty one")
		}
		if time.Since(since) < lapse {
			return taken
		}
	}
	l := &Log{backend: backend, swapper: swapper, headVersion: version, claim: string(head)}
	err = l.swapHead(ctx, claimPrefix+time.Now().UTC().Format(time.RFC3339Nano))
	if errors.Is(err, storage.ErrConflict) {
		return taken
	}
	return err
}
