package check

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Verify is one run of verify.
type Verify struct {
	Quick  bool
	Sample float64 // the percentage of the data to read, below 100; 0 for all
	Mend   bool    // afterwards, rewrite mendable packs and renew parity

	Report
	Points   int
	Mendable int      // how many of the problems are packs that parity mends
	Mended   []string // a sentence for each pack that was rewritten
}

// Run checks the store without its lock. It then records the outcome through
// write, which runs its argument as the store's writer.
func (v *Verify) Run(ctx context.Context, r *repo.Repo, meter *progress.Meter, write func(func(*repo.Writer) error) error) error {
	if _, err := r.Refresh(ctx); err != nil {
		return err
	}
	var c *Checker
	var record *Record
	began, sound := time.Now(), bitset.Set{}
	// What a writer has moved meanwhile looks like damage, so that is checked again.
	suspect := errors.New("damage, unless the store has changed")
	err := r.Retry(ctx, func(err error) bool { return errors.Is(err, suspect) }, func(view *repo.View) error {
		c = &Checker{Repo: r, Index: view.Index, At: view.Position(), Meter: meter, Quick: v.Quick, sound: sound}
		v.Points, record = len(view.Points()), LoadRecord(ctx, r, view.Index)
		if v.Sample > 0 {
			c.choose = func(packs []index.Pack) (chosen bitset.Set) {
				chosen, record.Checked = record.sample(packs, v.Sample, began)
				return chosen
			}
		}
		if view.Fault != nil {
			c.Problems = append(c.Problems, view.Fault.Error())
		}
		if err := c.Run(ctx); err != nil || len(c.Problems)+len(c.Losses) == 0 {
			return err
		}
		return suspect
	})
	if err != nil && !errors.Is(err, suspect) {
		return err
	}
	if record.note(c, began); c.choose != nil {
		record.Sample = v.Sample
	}
	// A store with no entry may be a mirror that awaits its log. A writer would start another.
	if c.At.Seq > 0 {
		if err := write(func(w *repo.Writer) error { return v.conclude(ctx, w, c, record) }); err != nil {
			c.Notes = append(c.Notes, fmt.Sprintf("the result was not recorded in the store: %v", err))
		}
	}
	if !r.Earlier() {
		_ = r.WriteCache(RecordName, record.sealFor(r)) // it matters only if the store's is not written
	}
	c.describeParity()
	v.Report, v.Mendable = c.Report, len(c.mendable)
	return ctx.Err()
}

// conclude does the writing. It adds to the log only if marks of damage must change.
func (v *Verify) conclude(ctx context.Context, w *repo.Writer, c *Checker, record *Record) error {
	// Packs that are only missing or short may be on their way, as to a mirror whose
	// copying was cut off. If they are really lost, the record tells the next backup.
	record.Unmarked = len(c.badPacks) > 0 && len(c.garbled) == 0
	// A needless mark costs a reading, but one that is wrongly cleared could cost data.
	change, err := c.marks(w.Index, !record.Unmarked, !c.Quick && w.Position() == c.At)
	if err == nil {
		err = commitIfAny(ctx, w, change, record)
	}
	if err != nil {
		return err
	}
	if v.Mend {
		done, err := c.rewriteMendable(ctx, w)
		if err != nil {
			c.Notes = append(c.Notes, err.Error())
		}
		for _, p := range done {
			v.Mended = append(v.Mended, mendedSentence(p))
		}
		record.noteRewritten(done)
		record.Problems -= len(done)
		c.Notes = append(c.Notes, c.renewParity(ctx, w)...)
	}
	return putRecord(ctx, w, record)
}

// commitIfAny commits a change of marks or packs, together with the check that led to it.
func commitIfAny(ctx context.Context, w *repo.Writer, change *index.Change, record *Record) error {
	if len(change.Packs)+len(change.Chunks)+len(change.Damaged) == 0 {
		return nil
	}
	change.Verified = record.verification()
	return w.CommitChange(ctx, change)
}

func putRecord(ctx context.Context, w *repo.Writer, record *Record) error {
	err := w.Backend.Put(ctx, RecordName, record.sealFor(w.Repo))
	if errors.Is(err, fs.ErrInvalid) { // a centre of the first release takes no such file, and the cache will do
		return nil
	}
	return err
}

// BeforeBackup has a backup look for the packs that verify has found lost, so that it
// reads their files again. Where the packs are listed anyway, it also clears the
// parity that an interrupted writer, or the first release, has left without a pack.
func BeforeBackup(ctx context.Context, w *repo.Writer) {
	if LoadRecord(ctx, w.Repo, w.Index).Unmarked {
		w.AskForSurvey()
	}
	if w.Local() && w.SurveyDue() {
		_ = w.Parity.ClearOrphans(ctx) // repair tries again, and reports a failure
	}
}
