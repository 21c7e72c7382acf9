package versions

import (
	"context"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/command"
	"github.com/yesterfs/yesterfs/versions/internal/purge"
)

// PurgePlan is what a purge would remove, and what is related to that and stays.
type PurgePlan struct {
	Matches   []PurgeMatch    // by path
	Relatives []PurgeRelative // the closest kinds first
}

// PurgeMatch is a path that matches. For a folder it stands for all that is under it.
type PurgeMatch struct {
	Path        string
	Folder      bool
	Files       int // names other than folders
	Versions    int // of those
	First, Last Point
	// Bytes is what its content takes in the store, and Shared the part of that which
	// stays, since other files hold it too.
	Bytes, Shared int64
}

// PurgeRelative is a path that does not match and so stays, although it has
// something in common with the path Of, which goes.
type PurgeRelative struct {
	Path, Of string
	Kinship  Kinship
}

// Kinship is what two paths have in common.
type Kinship string

// The kinds of Kinship.
const (
	OtherName   Kinship = "other_name"   // they are names that one file or folder has had
	SameContent Kinship = "same_content" // a version of each has the same bytes
	SomeContent Kinship = "some_content" // they share a chunk
)

// PlanPurge says what Purge would do. It reads only the index.
func (s *Store) PlanPurge(ctx context.Context, patterns []string) (plan PurgePlan, err error) {
	rules, err := (&command.Purge{Patterns: patterns}).Rules()
	if err != nil {
		return plan, err
	}
	err = s.query(ctx, func(x *index.Index) error {
		selection, err := purge.Select(ctx, x, rules)
		if err != nil {
			return err
		}
		report, err := selection.Report(ctx)
		for _, m := range report.Matches {
			plan.Matches = append(plan.Matches, PurgeMatch{
				Path: m.Path, Folder: m.Folder, Files: m.Files, Versions: m.Versions,
				First: pointOf(&x.Points()[m.First]), Last: pointOf(&x.Points()[m.Last]), Bytes: m.Bytes, Shared: m.Shared,
			})
		}
		kinds := [...]Kinship{purge.OtherName: OtherName, purge.SameContent: SameContent, purge.SomeContent: SomeContent}
		for _, r := range report.Relatives {
			plan.Relatives = append(plan.Relatives, PurgeRelative{r.Path, r.Of, kinds[r.Kinship]})
		}
		return err
	})
	return plan, err
}

// Purge removes what the patterns match, by the rules of BackupOptions.Exclude, from
// every point, and returns the bytes freed. It succeeds only once nothing that no
// point holds is left in the store's files or in this user's cache, so it also ends
// every earlier state that Options.AsOf could reach. A damaged store is refused.
//
// The points keep their names and times. From the first that changes they get new
// numbers, and the old ones give ErrNoPoint.
func (s *Store) Purge(ctx context.Context, patterns []string, report func(Progress)) (freed int64, err error) {
	c := &command.Purge{Patterns: patterns}
	if _, err := c.Rules(); err != nil {
		return 0, err
	}
	err = s.runner.Run(ctx, c, newMeter(report))
	return c.Freed, err
}
