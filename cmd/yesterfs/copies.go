package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

// savedCopy is a further store that gets the points of a saved backup.
type savedCopy struct {
	location string
	keep     *keepFlags
	access   *storeFlags
	// sharesPassword is set if it has no password of its own.
	sharesPassword bool
	// records has its newest point, which is then known while it cannot be reached.
	records schedule.Records
	// ids has one id for each of the drives that take turns at the location.
	ids []string
}

// loadCopies returns the copies of a backup. The backup's variables must be set while they are used.
func loadCopies(backup *saved.Backup) (copies []*savedCopy, err error) {
	for _, own := range backup.Copies {
		flags := pflag.NewFlagSet("copy", pflag.ContinueOnError)
		c := &savedCopy{
			location: own.Store(), keep: addKeepFlags(flags), access: addStoreFlags(flags, writesStore), sharesPassword: !own.NamesPassword(),
			records: schedule.RecordsOf(backup.Store(), backup.IsSystem()), ids: own.StoreIDs(),
		}
		err = errors.Join(err, own.Apply(flags))
		_ = c.access.adopt(backup.WayTo(own).Without("environment")) // Apply has named its faults, here or for the backup.
		copies = append(copies, c)
	}
	return copies, err
}

// use runs work on the open copy. first has opened the backup's own store.
func (c *savedCopy) use(ctx context.Context, ui *console.Console, first *storeFlags, work func(*versions.Store) error) error {
	if c.sharesPassword && first.secret != nil {
		c.access.secret = first.secret
	}
	c.access.unattendedWait, c.access.acceptRollback = first.unattendedWait, first.acceptRollback
	return c.access.use(ctx, ui, c.location, work)
}

// newest returns the newest point that the copy is known to have on all its drives, or nil.
func (c *savedCopy) newest() (newest *schedule.Copied) {
	ids := c.ids
	if len(ids) == 0 {
		ids = []string{""}
	}
	for _, id := range ids {
		has, _ := c.records.Copied(c.location, id).Read() // A record that cannot be read is as good as none.
		if has == nil {
			return nil
		} else if newest == nil || has.Time.Before(newest.Time) {
			newest = has
		}
	}
	return newest
}

// lacks returns those of a store's points that the copy is not known to have been
// sent, with the one before them, on which the next copy builds.
func (c *savedCopy) lacks(points []versions.Point) (base, lacking []versions.Point) {
	newest := c.newest()
	if newest == nil {
		return nil, points
	}
	if i := slices.IndexFunc(points, func(p versions.Point) bool { return p.Name == newest.Point }); i >= 0 {
		return points[i : i+1], points[i+1:]
	}
	return nil, slices.DeleteFunc(slices.Clone(points), func(p versions.Point) bool { return p.Time.Before(newest.Time) })
}

func (c *savedCopy) note(ui *console.Console, dest *versions.Store, newest versions.Point) {
	if newest.Name == "" {
		return
	}
	id := ""
	if len(c.ids) > 0 {
		id = dest.ID()
	}
	if err := c.records.Copied(c.location, id).Write(schedule.Copied{Point: newest.Name, Time: newest.Time}); err != nil {
		ui.Warnf("cannot record how far the copy is: %v", err)
	}
}

// sendCopies brings each copy up to date. One that fails does not stop the rest.
func (n night) sendCopies(ctx context.Context, store *versions.Store) error {
	var errs []error
	for _, c := range n.flags.copies {
		n.ui.Summaryf("Copying to %s", c.location)
		err := n.persistAt(ctx, c.location, func() error {
			return c.use(ctx, n.ui, n.access, func(dest *versions.Store) error {
				result, err := runCopy(ctx, n.ui, store, dest, versions.CopyOptions{Policy: c.keep.policy()}, false, false)
				c.note(n.ui, dest, result.Newest)
				return err
			})
		})
		if err != nil {
			errs = append(errs, fmt.Errorf("the copy to %s failed: %w", c.location, err))
		}
	}
	return errors.Join(errs...)
}

// spared returns the names of the points that a prune must leave for the copies.
func (n night) spared(ctx context.Context, store *versions.Store) (names []string, err error) {
	points, err := store.Points(ctx)
	for _, c := range n.flags.copies {
		base, lacking := c.lacks(points)
		if len(lacking) == 0 {
			continue
		}
		n.ui.Warnf("the prune spares %s that the copy %s still lacks", units.Count(len(lacking), "point"), c.location)
		for _, p := range slices.Concat(base, lacking) {
			names = append(names, p.Name)
		}
	}
	return names, err
}

// copyPatience bounds the look that status takes at a copy.
const copyPatience = 20 * time.Second

// showCopies says how far behind each copy is. It fails for one that is behind by more than --max-age.
func (s statusRun) showCopies(ctx context.Context, store *versions.Store, copies []*savedCopy, document *savedJSON) error {
	points, err := store.Points(ctx)
	for _, c := range copies {
		state := copyStatusJSON{Store: c.location}
		_, lacking := c.lacks(points)
		if len(lacking) > 0 { // It may have been copied by hand.
			if failure := s.lookAt(ctx, c, points); failure != nil {
				state.Error = failure.Error()
			}
			_, lacking = c.lacks(points)
		}
		has := "nothing yet"
		if newest := c.newest(); newest != nil {
			state.Newest = &pointJSON{newest.Point, newest.Time}
			has = fmt.Sprintf("%s, from %s", newest.Point, units.Age(time.Since(newest.Time)))
		}
		state.Behind = len(lacking)
		document.Copies = append(document.Copies, state)
		switch behind := units.Count(state.Behind, "point") + " behind"; {
		case state.Behind == 0:
			s.row("Copy", "%s: up to date", c.location)
		case state.Error != "":
			s.alarm(console.Yellow, "Copy", "%s: %s, and cannot be reached; it has %s", c.location, behind, has)
		default:
			s.row("Copy", "%s: %s; it has %s", c.location, behind, has)
		}
		if s.maxAge.text != "" && state.Behind > 0 && (state.Newest == nil || time.Since(state.Newest.Time) > s.maxAge.length) {
			err = errors.Join(err, fmt.Errorf("the copy %s has no point from the last %s", c.location, s.maxAge.text))
		}
	}
	return err
}

// lookAt records a copy's newest point, if that is one of the store's.
func (s statusRun) lookAt(ctx context.Context, c *savedCopy, ours []versions.Point) error {
	ctx, cancel := context.WithTimeout(ctx, copyPatience)
	defer cancel()
	return c.use(ctx, s.ui, s.access, func(dest *versions.Store) error {
		theirs, err := dest.Points(ctx)
		if len(theirs) > 0 {
			newest := theirs[len(theirs)-1]
			if slices.ContainsFunc(ours, func(p versions.Point) bool { return p.Name == newest.Name && p.Time.Equal(newest.Time) }) {
				c.note(s.ui, dest, newest)
			}
		}
		return err
	})
}
