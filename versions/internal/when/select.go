package when

import (
	"time"

	"github.com/yesterfs/yesterfs/index"
)

// Select returns the last point at or before the moment, or nil. Without a zone,
// each point is judged by the clock that it was named from.
func (m Moment) Select(points []index.Point) *index.Point {
	if m.Kind == Day {
		return lastOfDay(points, m.Time.Format(time.DateOnly))
	}
	var last, byDate *index.Point
	later := false
	for i := len(points) - 1; i >= 0; i-- {
		t := points[i].Local()
		if m.Kind == Wall {
			t = wall(t)
		}
		if m.Time.Nanosecond() == 0 {
			t = t.Truncate(time.Second)
		}
		// A point's own time names it, even if the clock was then set back.
		if t.Equal(m.Time) {
			return &points[i]
		}
		switch p := &points[i]; {
		case t.After(m.Time):
			later = true
		case last == nil:
			last, byDate = p, p
		case p.Local().Sub(byDate.Local()) > day:
			byDate = p
		}
	}
	// A point from a clock that was reset must not stand for all the days before it was made.
	if later {
		return byDate
	}
	return last
}

// lastOfDay returns what the day's folder shows, or else the nearest one before it.
func lastOfDay(points []index.Point, day string) *index.Point {
	var last *index.Point
	for i := range points {
		if p := &points[i]; p.Day() <= day && (last == nil || p.Day() >= last.Day()) {
			last = p
		}
	}
	return last
}
