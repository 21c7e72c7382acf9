package versions

import (
	"context"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

// Point is one backup.
type Point struct {
	Number uint64    // orders the points, and is never reused
	Name   string    // as in 2009-07-21_000012; it never changes meaning
	Time   time.Time // in the zone of the machine that made it
	Host   string
	Source string
	Files  int64 // entries other than folders
	Bytes  int64 // in the regular files
}

// Day returns the point's date where it was made, as in 2009-07-21.
func (p Point) Day() string { return p.Time.Format(time.DateOnly) }

func pointOf(p *index.Point) Point {
	return Point{Number: p.Number, Name: p.Name, Time: p.Local(), Host: p.Host, Source: p.Source, Files: p.Files, Bytes: p.Bytes}
}

// Points returns every point, in the order in which they were made.
func (s *Store) Points(ctx context.Context) ([]Point, error) {
	var points []Point
	err := s.query(ctx, func(x *index.Index) error {
		points = make([]Point, len(x.Points()))
		for i := range points {
			points[i] = pointOf(&x.Points()[i])
		}
		return nil
	})
	return points, err
}

// findPoint returns the point with this number.
func findPoint(x *index.Index, number uint64) (*index.Point, error) {
	if found := x.Span(number, number+1); len(found) == 1 && found[0].Number == number {
		return &found[0], nil
	}
	return nil, fault.ErrPruned
}
