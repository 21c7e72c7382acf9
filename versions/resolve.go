package versions

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/when"
)

// ParseTime reads a time as people type it: 2009-07-21 14:30, RFC 3339,
// 21 July 2009, yesterday, or an age such as 3d. Without a zone it is in now's,
// and a date alone is the start of that day. One that could mean two things, such
// as 03/04/2009, is refused.
func ParseTime(text string, now time.Time) (time.Time, error) {
	m, err := when.Parse(text, now)
	if err != nil {
		return time.Time{}, fault.BadArgument(err)
	}
	return m.In(now.Location()), nil
}

// ParseSpan reads a length of time such as 90min, 36h, 3d, 2w, 6mo, 1y or
// "1 day 12 hours". A month is 30 days and a year 365.
func ParseSpan(text string) (time.Duration, error) {
	span, err := when.ParseSpan(text)
	if err != nil {
		return 0, fault.BadArgument(err)
	}
	return span, nil
}

// Resolve finds the point that a user means: latest, a point's or a checkpoint's
// name, or a time as for ParseTime, which is the last point at or before it. A
// date alone is that day's end. Without a zone, each point is judged by the clock
// of the machine that made it, so the answer agrees with the points' names.
func (s *Store) Resolve(ctx context.Context, text string, now time.Time) (point Point, err error) {
	err = s.query(ctx, func(x *index.Index) error {
		p, err := resolve(x, text, now)
		if err == nil {
			point = pointOf(p)
		}
		return err
	})
	return point, err
}

func resolve(x *index.Index, text string, now time.Time) (*index.Point, error) {
	points := x.Points()
	if len(points) == 0 {
		return nil, fmt.Errorf("%w: the store has none yet; make one with `yesterfs backup`", ErrNoPoint)
	}
	checkpoints, err := x.Checkpoints()
	if err != nil {
		return nil, err
	}
	// A name may come as the shell completes it in the mount.
	name := strings.TrimSuffix(strings.TrimSpace(text), "/")
	name = strings.TrimPrefix(strings.TrimPrefix(name, "points/"), "checkpoints/")
	for _, wanted := range []string{text, name} {
		for _, k := range checkpoints {
			if k.Name == wanted {
				return findPoint(x, k.Point)
			}
		}
	}
	for _, k := range checkpoints {
		if catalog.SameName(k.Name, name) {
			return findPoint(x, k.Point)
		}
	}
	if strings.EqualFold(name, "latest") {
		return &points[len(points)-1], nil
	}
	for i := range points {
		if points[i].Name == name {
			return &points[i], nil
		}
	}
	if when.IsPointName(name) {
		return nil, fmt.Errorf("%w: none is named %s; %s", ErrNoPoint, name, describePoints(points))
	}
	m, err := when.Parse(text, now)
	switch {
	case errors.Is(err, when.ErrUnreadable):
		return nil, fmt.Errorf("%w: %.80q is not latest, a point's name, a time such as 2009-07-21, '21 July 2009' or 3d, or a checkpoint%s; %s",
			ErrNoPoint, text, describeCheckpoints(checkpoints), describePoints(points))
	case err != nil:
		return nil, fault.BadArgument(err)
	}
	if p := m.Select(points); p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("%w: none is as old as %q; %s", ErrNoPoint, name, describePoints(points))
}

func describePoints(points []index.Point) string {
	if len(points) == 1 {
		return "the only point is " + points[0].Name
	}
	return fmt.Sprintf("`yesterfs points` lists the %d from %s to %s", len(points), points[0].Name, points[len(points)-1].Name)
}

func describeCheckpoints(checkpoints []index.Checkpoint) string {
	const shown = 8
	var names []string
	for _, k := range checkpoints[:min(shown, len(checkpoints))] {
		names = append(names, fmt.Sprintf("%q", k.Name))
	}
	if len(checkpoints) > shown {
		names = append(names, "...")
	}
	if names == nil {
		return ""
	}
	return " (" + strings.Join(names, ", ") + ")"
}
