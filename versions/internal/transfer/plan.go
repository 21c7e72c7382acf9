// Package transfer copies points from one store, the origin, to another, the
// destination.
//
// The two may have different keys, and so cut and hash their chunks differently, and
// each numbers its own points, files and chunks. So a point is copied as a backup is
// made: a [Copy] is an intake.Source that reads the origin's files, and the ordinary
// pipeline stores them. Points are matched by name.
package transfer

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/yesterfs/yesterfs/index"
)

// ErrOtherHistory means that the destination is no copy of the origin.
var ErrOtherHistory = errors.New("the destination holds another history")

// Plan says what a copy has to do.
type Plan struct {
	// Send holds the origin's points that the destination lacks, oldest first.
	Send []index.Point
	// Common is the number in the origin of the destination's newest point, or 0 if
	// the origin does not hold that.
	Common uint64
	// Missed holds the origin's points that the destination never had, and can no longer
	// take, since it has later ones.
	Missed []index.Point
	// Ahead says that the destination's newest point is unknown to the origin, and that there is nothing to send.
	Ahead bool
}

// NewPlan compares two stores. With appending, the destination may hold points of
// its own, if they are all older than those to send.
func NewPlan(origin, dest *index.Index, appending bool) (*Plan, error) {
	ours, theirs := origin.Points(), dest.Points()
	plan := &Plan{Send: ours}
	if len(ours) == 0 || len(theirs) == 0 {
		plan.Ahead = len(theirs) > 0
		return plan, nil
	}
	newest := &theirs[len(theirs)-1]
	shared, err := newestShared(origin, dest)
	if err != nil {
		return nil, err
	}
	if shared != nil && shared.Name == newest.Name {
		plan.Common = shared.Number
	}
	// What the destination holds or has pruned is not sent, nor is anything before it.
	cutFound := false
	for i, p := range slices.Backward(ours) {
		known, err := dest.NameTaken(p.Name)
		if err != nil {
			return nil, err
		}
		if known && !cutFound {
			plan.Send, cutFound = ours[i+1:], true
		} else if !known && cutFound {
			plan.Missed = append(plan.Missed, p)
		}
	}
	slices.Reverse(plan.Missed)
	// Where the two hold no point in common, the names of pruned points tell the rest.
	related := shared != nil || slices.ContainsFunc(ours, func(p index.Point) bool { return p.Source == newest.Source })
	inOrigin, err := origin.NameTaken(newest.Name)
	switch {
	case err != nil:
		return nil, err
	case related && (inOrigin || len(plan.Send) == 0):
		// If the origin has pruned the destination's newest point, only the times tell what came before it.
		for plan.Common == 0 && len(plan.Send) > 0 && byTime(plan.Send[0], *newest) < 0 {
			plan.Missed, plan.Send = append(plan.Missed, plan.Send[0]), plan.Send[1:]
		}
		plan.Ahead = !inOrigin
		return plan, nil
	case !appending:
		return nil, fmt.Errorf("%w: its newest point, %s, does not come from this store; copy to a new place, or pass --append if all its points are older",
			ErrOtherHistory, newest.Name)
	case cutFound && shared == nil:
		return nil, fmt.Errorf("%w, which has used the names of this store's points; copy to a new place", ErrOtherHistory)
	}
	first, last := slices.MinFunc(plan.Send, byTime), slices.MaxFunc(theirs, byTime)
	if byTime(last, first) >= 0 {
		return nil, fmt.Errorf("%w, and its point %s is not older than %s; --append adds points only at the end, so copy to a new place",
			ErrOtherHistory, last.Name, first.Name)
	}
	return plan, nil
}

func byTime(a, b index.Point) int { return time.Time.Compare(a.Local(), b.Local()) }

// newestShared returns the origin's newest point that the destination holds too, or nil.
func newestShared(origin, dest *index.Index) (*index.Point, error) {
	theirs := pointsByName(dest)
	for _, p := range slices.Backward(origin.Points()) {
		if other := theirs[p.Name]; other != nil {
			if other.Time != p.Time || other.Host != p.Host || other.Source != p.Source {
				return nil, differs(p.Name)
			}
			return &p, pairEntries(origin, dest, p.Number, other.Number, func(a, b *index.Entry) error {
				if !sameMetadata(a, b) {
					return differs(p.Name)
				}
				return nil
			})
		}
	}
	return nil, nil
}

func differs(name string) error {
	return fmt.Errorf("%w: both stores have a point named %s, but it is not the same; copy to a new place", ErrOtherHistory, name)
}

func pointsByName(x *index.Index) map[string]*index.Point {
	points := make(map[string]*index.Point, len(x.Points()))
	for i := range x.Points() {
		points[x.Points()[i].Name] = &x.Points()[i]
	}
	return points
}

// sameMetadata compares what a copy keeps as it is. A purge may change the counts of links.
func sameMetadata(a, b *index.Entry) bool {
	return a.Mode == b.Mode && a.Size == b.Size && a.Mtime == b.Mtime && a.Target == b.Target
}
