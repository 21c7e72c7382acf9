package main

import (
	"context"
	"slices"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/paths"
	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/versions"
)

// reportTheRest names what a purge of this store cannot reach, and offers the excludes
// without which the next backup would store the paths again.
func (p *purgeRun) reportTheRest(ctx context.Context, ui *console.Console, store *versions.Store, inNewest bool) error {
	ui.Notef("Out of reach: the caches of other users and machines, snapshots and copies of the store, and old versions that a bucket keeps.")
	backups, _ := saved.All() // A folder that cannot be listed holds nothing that this user can run.
	backups = slices.DeleteFunc(backups, func(b *saved.Backup) bool {
		return b.Err != nil || !slices.Contains(b.StoreIDs(), store.ID()) && !paths.SameStore(b.Store(), p.location)
	})
	if inNewest && len(backups) == 0 {
		var words []string
		for _, pattern := range p.patterns {
			words = append(words, "--exclude", pattern)
		}
		ui.Warnf("%s; add this to its command: %s", storedAgain, schedule.ShellCommand(words...))
	}
	for _, b := range backups {
		for _, settings := range b.Copies {
			p.checkCopy(ctx, ui, b.WayTo(settings))
		}
		if inNewest {
			if err := p.offerExcludes(ctx, ui, b); err != nil {
				return err
			}
		}
	}
	return nil
}

const storedAgain = "the next backup stores it again unless it is excluded"

func (p *purgeRun) offerExcludes(ctx context.Context, ui *console.Console, b *saved.Backup) error {
	before := len(b.Settings)
	for _, pattern := range p.patterns {
		if !slices.Contains(b.Values("exclude"), pattern) {
			b.Settings = append(b.Settings, saved.Setting{Key: "exclude", Value: pattern})
		}
	}
	if len(b.Settings) == before {
		return nil
	}
	ui.Warnf("%s, by this line in %s: %s", storedAgain, b.File, b.Line("exclude"))
	if p.yes || p.document.DryRun || !ui.CanAsk() {
		return nil
	}
	if yes, err := ui.Confirm(ctx, "Write that line now?"); err != nil || !yes {
		return err
	}
	return b.Save(b)
}

func (p *purgeRun) checkCopy(ctx context.Context, ui *console.Console, settings saved.Settings) {
	access := p.access.fresh()
	defer access.release()
	var plan versions.PurgePlan
	err := access.adopt(settings)
	if err == nil {
		err = access.use(ctx, ui, settings.Store(), func(store *versions.Store) (err error) {
			plan, err = store.PlanPurge(ctx, p.patterns)
			return err
		})
	}
	remedy := "purge it with: " + schedule.ShellCommand(append([]string{"yesterfs", "purge", settings.Store()}, p.patterns...)...)
	switch {
	case err != nil:
		ui.Warnf("the copy %s may still hold it, and cannot be read (%v); %s", settings.Store(), err, remedy)
	case len(plan.Matches) > 0:
		ui.Warnf("the copy %s still holds it; %s", settings.Store(), remedy)
	default:
		return
	}
	p.document.CopiesLeft = append(p.document.CopiesLeft, settings.Store())
}
