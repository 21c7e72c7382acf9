package check

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/ordered"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/parity"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// inUse reports whether a pack that a check has seen is still needed. Writing one
// that is not would bring back what a prune or a purge has removed since.
func inUse(w *repo.Writer, p index.Pack) (bool, error) {
	now, found, err := w.Index.Pack(p.ID)
	return found && !now.Retired && now.Name == p.Name, err
}

// rewriteMendable replaces each mendable pack by what its parity gives, and returns
// those that it has replaced. They keep their names, so the log need not know.
func (c *Checker) rewriteMendable(ctx context.Context, w *repo.Writer) (done []index.Pack, err error) {
	for len(c.mendable) > 0 {
		p := c.mendable[0]
		needed, err := inUse(w, p)
		if needed {
			var whole parity.Pack
			if whole, err = w.Parity.Mend(ctx, p.Name); err == nil {
				err = w.Backend.Put(ctx, pack.Path(p.Name), whole.Data)
			}
		}
		if err != nil {
			return done, fmt.Errorf("mending %s: %w", pack.Path(p.Name), err)
		}
		if c.mendable = c.mendable[1:]; needed {
			done = append(done, p)
		}
	}
	return done, nil
}

func mendedSentence(p index.Pack) string { return "mended " + pack.Path(p.Name) + " from its parity" }

// renewParity writes the parity that the check found missing or damaged, clears what
// has no pack, and says what it did. No data hangs on this, so a failure is only told.
func (c *Checker) renewParity(ctx context.Context, w *repo.Writer) (told []string) {
	if err := w.Parity.ClearOrphans(ctx); err != nil && !errors.Is(err, storage.ErrAppendOnly) {
		told = append(told, fmt.Sprintf("parity that has no pack could not be removed: %v", err))
	}
	packs := slices.Concat(c.badParity, c.noParity)
	c.badParity, c.noParity = nil, nil
	made, err := c.writeParity(ctx, w, packs)
	if made > 0 {
		told = append(told, "made the parity of "+count(made, "pack"))
	}
	if err != nil {
		told = append(told, fmt.Sprintf("the parity of %s could not be made: %v", count(len(packs)-made, "pack"), err))
	}
	return told
}

func (c *Checker) writeParity(ctx context.Context, w *repo.Writer, packs []index.Pack) (made int, err error) {
	if len(packs) == 0 {
		return 0, nil
	}
	var total, needed int64
	for _, p := range packs {
		total, needed = total+p.Size, needed+parity.Size(p.Size)
	}
	// Parity must not take the room that the next backups need.
	var disk unix.Statfs_t
	if unix.Statfs(w.Folder(), &disk) == nil && disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < 2*uint64(needed) {
		return 0, fmt.Errorf("the disk that holds %s is nearly full; free some space, and run `yesterfs repair`", w.Location())
	}
	c.Meter.Stage("making parity", 0, total)
	queue := ordered.NewWide(ctx, packsAtOnce())
	for _, p := range packs {
		wrote := false
		err := queue.Go(func() error {
			if needed, err := inUse(w, p); !needed {
				return err
			}
			data, err := w.GetPack(ctx, p.Name)
			if err != nil || pack.NameOf(data) != p.Name { // parity for bad bytes would mend nothing
				return fault.Ignore(err)
			}
			wrote = true
			return w.Parity.Put(ctx, p.Name, data)
		}, func() error {
			if c.Meter.Add(0, p.Size); wrote {
				made++
			}
			return nil
		})
		if err != nil {
			break
		}
	}
	err = queue.Wait()
	return made, err
}

// describeParity adds to the report what is left for repair to do with parity.
func (c *Checker) describeParity() {
	for _, p := range c.mendable {
		c.problem("%s is damaged, but mendable: its parity gives every byte", pack.Path(p.Name))
	}
	for _, p := range c.badParity {
		c.Notes = append(c.Notes, parity.Path(p.Name)+" is damaged, which harms no data; `yesterfs repair` makes it again")
	}
	if n := len(c.noParity); n > 0 {
		c.Notes = append(c.Notes, "there is no parity for "+count(n, "pack")+"; `yesterfs repair` makes it")
	}
}
