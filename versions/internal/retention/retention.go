// Package retention decides which points a prune keeps.
package retention

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

// Policy is versions.Policy, which explains it.
type Policy struct {
	Last, Daily, Weekly, Monthly, Yearly int
	Within                               time.Duration
	Hourly                               int
}

// Rules says which points to remove: those that a policy does not keep, and those that are
// named. versions.PruneOptions explains them.
type Rules struct {
	Policy  Policy
	Points  []string
	Spare   []string
	MaxSize int64
}

// Verdict is what a prune does with one point. A point without a reason is removed.
type Verdict struct {
	Point   index.Point
	Reasons []string
}

// Check refuses rules that make no sense.
func (o *Rules) Check() error {
	p := o.Policy
	if min(p.Last, p.Hourly, p.Daily, p.Weekly, p.Monthly, p.Yearly) < 0 || p.Within < 0 {
		return fault.BadArgument(errors.New("a --keep rule is negative; give how many points to keep"))
	}
	if o.MaxSize < 0 {
		return fault.BadArgument(errors.New("--max-size is negative; give the size that the store may have"))
	}
	if p == (Policy{}) && len(o.Points) == 0 && o.MaxSize == 0 {
		return fault.BadArgument(errors.New("the policy keeps nothing, so nothing was removed; give a --keep rule above 0, or --point"))
	}
	return nil
}

// Judge decides the fate of every point. With a MaxSize, Fit must follow.
func (o *Rules) Judge(x *index.Index, now time.Time) ([]Verdict, error) {
	verdicts := make([]Verdict, len(x.Points()))
	for i := range verdicts {
		verdicts[i].Point = x.Points()[i]
	}
	o.Policy.apply(verdicts, now)
	for i := range verdicts {
		if o.Policy == (Policy{}) && o.MaxSize == 0 {
			verdicts[i].Reasons = []string{"not named"}
		}
	}
	named := make([]bool, len(verdicts))
	for _, name := range o.Points {
		i := slices.IndexFunc(verdicts, func(v Verdict) bool { return v.Point.Name == name })
		if i < 0 {
			return nil, fmt.Errorf("%w: %q; --point takes a point's exact name, as `yesterfs points` shows it", fault.ErrNoPoint, name)
		}
		verdicts[i].Reasons, named[i] = nil, true
	}
	checkpoints, err := x.Checkpoints()
	if err != nil {
		return nil, err
	}
	for _, k := range checkpoints {
		i := slices.IndexFunc(verdicts, func(v Verdict) bool { return v.Point.Number == k.Point })
		if i < 0 {
			continue
		}
		if named[i] {
			return nil, fmt.Errorf("%s is the checkpoint %q; remove that name first with `yesterfs checkpoint --delete`", verdicts[i].Point.Name, k.Name)
		}
		verdicts[i].Reasons = append(verdicts[i].Reasons, "checkpoint "+k.Name)
	}
	spare := slices.Sorted(slices.Values(o.Spare))
	for i := range verdicts {
		v := &verdicts[i]
		if _, spared := slices.BinarySearch(spare, v.Point.Name); spared && len(v.Reasons) == 0 {
			v.Reasons = []string{"spared"}
		} else if o.MaxSize > 0 && len(v.Reasons) == 0 && !named[i] {
			v.Reasons = []string{fits}
		}
	}
	if len(verdicts) > 0 && !slices.ContainsFunc(verdicts, func(v Verdict) bool { return len(v.Reasons) > 0 }) {
		return nil, errors.New("that would remove every point; keep one, or delete the store itself if that is what you mean")
	}
	return verdicts, nil
}

// Keeps reports for each of some points, oldest first, whether the policy keeps it.
func (p Policy) Keeps(points []index.Point, now time.Time) []bool {
	verdicts, kept := make([]Verdict, len(points)), make([]bool, len(points))
	for i := range points {
		verdicts[i].Point = points[i]
	}
	p.apply(verdicts, now)
	for i, v := range verdicts {
		kept[i] = len(v.Reasons) > 0
	}
	return kept
}

func (p Policy) apply(verdicts []Verdict, now time.Time) {
	if len(verdicts) == 0 {
		return
	}
	keep := func(i int, reason string) { verdicts[i].Reasons = append(verdicts[i].Reasons, reason) }
	newest := len(verdicts) - 1
	end := now
	if t := verdicts[newest].Point.Local(); t.Before(end) {
		end = t
	}
	for i, v := range verdicts {
		if newest-i < p.Last {
			keep(i, "last")
		}
		if p.Within > 0 && !v.Point.Local().Before(end.Add(-p.Within)) {
			keep(i, "within")
		}
	}
	for _, rule := range []struct {
		name   string
		count  int
		period func(time.Time) int
	}{
		// The hour that comes twice at the end of summer time counts twice.
		{"hourly", p.Hourly, func(t time.Time) int { return int(t.Truncate(time.Minute).Unix()/60) - t.Minute() }},
		{"daily", p.Daily, func(t time.Time) int { return t.Year()*1000 + t.YearDay() }},
		{"weekly", p.Weekly, func(t time.Time) int { year, week := t.ISOWeek(); return year*100 + week }},
		{"monthly", p.Monthly, func(t time.Time) int { return t.Year()*100 + int(t.Month()) }},
		{"yearly", p.Yearly, time.Time.Year},
	} {
		last := map[int]int{}
		for i, v := range verdicts {
			last[rule.period(v.Point.Local())] = i
		}
		periods := slices.Sorted(maps.Keys(last))
		// Either the points or now may be wrong, so both ways of counting keep theirs.
		begun := 0
		for i, period := range slices.Backward(periods) {
			future := period > rule.period(now.In(verdicts[last[period]].Point.Local().Location()))
			if !future {
				begun++
			}
			if len(periods)-i <= rule.count || !future && begun <= rule.count {
				keep(last[period], rule.name)
			}
		}
	}
	if len(verdicts[newest].Reasons) == 0 {
		keep(newest, "newest")
	}
}

// Split returns the points that stay, and the numbers of those that are still to go.
func Split(x *index.Index, verdicts []Verdict) (kept []index.Point, drop []uint64) {
	goes := map[uint64]bool{}
	for _, v := range verdicts {
		goes[v.Point.Number] = len(v.Reasons) == 0
	}
	for _, p := range x.Points() {
		if goes[p.Number] {
			drop = append(drop, p.Number)
		} else {
			kept = append(kept, p)
		}
	}
	return kept, drop
}
