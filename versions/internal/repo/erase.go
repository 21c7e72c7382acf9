package repo

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/parity"
	"github.com/yesterfs/yesterfs/versions/internal/repo/indexdir"
	"github.com/yesterfs/yesterfs/versions/internal/repo/rollback"
)

// This file is for purge, which must leave nothing of an earlier state in any file.

// ErasePacks deletes every pack that is not in use, however recently it was stored, and its parity.
// Where there is no lock, a backup that is running then starts over.
func (w *Writer) ErasePacks(ctx context.Context) error {
	survey, err := w.Survey(ctx, w.Index)
	if err != nil {
		return err
	}
	for _, name := range survey.Leftovers {
		survey.Files[name] = PackFile{ModTime: time.Unix(0, 0)}
	}
	var c index.Change
	if err = w.RetireLeftovers(survey, &c); err == nil && len(c.Packs) > 0 {
		err = w.CommitChange(ctx, &c)
	}
	if err == nil {
		err = w.Sweep(ctx)
	}
	if err != nil {
		return err
	}
	return w.Parity.ClearOrphans(ctx)
}

// EraseLog leaves a log in which no entry tells of a point or a chunk that has gone.
func (w *Writer) EraseLog(ctx context.Context) error {
	// An entry that was never committed may have the next number, and so outlast one consolidation.
	for round := 0; ; round++ {
		chain, err := w.Log.Chain(ctx, index.Position{}, w.Log.Head)
		if err != nil {
			return err
		}
		first := slices.IndexFunc(w.Log.Entries, func(e journal.Listed) bool { return e.Seq >= chain[0].Seq })
		stale := len(w.Log.Entries)-first > len(chain)
		for i := 1; i < len(chain) && err == nil; i++ {
			err = chain[i].Replay(w.Keys, func(c *index.Change) error {
				stale = stale || len(c.DropPoints)+len(c.DropChunks) > 0
				return nil
			})
		}
		switch {
		case err != nil:
			return err
		case !stale:
			return w.Log.Trim(ctx, chain[0].Name())
		case round == 2:
			return stillThere(journal.Dir + "/" + w.Log.Entries[len(w.Log.Entries)-1].String())
		}
		if err := w.Consolidate(ctx); err != nil {
			return err
		}
	}
}

func stillThere(name string) error {
	return fmt.Errorf("%s is still in the store, and may hold some of it; run this again later", name)
}

// EraseIndex deletes the index in the store, which Write then publishes anew. It goes
// through the backend, since a writer on the store's own machine may have left one there.
func (w *Writer) EraseIndex(ctx context.Context) error {
	if err := w.openDraft(); err != nil {
		return err
	}
	for _, dir := range []string{"", index.SegmentDir} {
		files, err := w.Backend.List(ctx, dir)
		for i := 0; i < len(files) && err == nil; i++ {
			name := path.Join(dir, files[i].Name)
			// A segment has the same kind of name as a pack.
			if _, isSegment := pack.ParseName(files[i].Name); name == indexdir.Name || dir != "" && isSegment {
				err = w.Backend.Delete(ctx, name)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// CheckErased lists the store, and fails if it has a pack that is not in use, its
// parity, or a file of the log from before the last full entry.
func (w *Writer) CheckErased(ctx context.Context) error {
	inUse := map[[16]byte]bool{}
	if err := w.Index.EachPack(func(p index.Pack, _ index.Usage) error { inUse[p.Name] = !p.Retired; return nil }); err != nil {
		return err
	}
	for _, dir := range []string{pack.Dir, parity.Dir} {
		files, err := w.Backend.List(ctx, dir)
		if err != nil {
			return err
		}
		for _, f := range files {
			if name, ours := pack.ParseName(f.Name); ours && !inUse[name] {
				return stillThere(dir + "/" + f.Name)
			}
		}
	}
	var full uint64
	for _, e := range w.Log.Entries {
		if e.Full && e.Seq <= w.at.Seq {
			full = e.Seq
		}
	}
	files, err := w.Backend.List(ctx, journal.Dir)
	for _, f := range files {
		digits, _, _ := strings.Cut(f.Name, "-")
		if seq, failed := strconv.ParseUint(digits, 10, 64); failed == nil && seq < full {
			return stillThere(journal.Dir + "/" + f.Name)
		}
	}
	return err
}

// EraseCaches deletes what this user has cached of the store, under any location. The
// note that guards against a rollback stays: it names only a log entry and a point.
func (r *Repo) EraseCaches() error { return r.cache.Erase(rollback.FileName) }
