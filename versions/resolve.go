package versions

import (
	"context"
	"errors"
	"time"
)

func ParseTime(text string, now time.Time) (time.Time, error) { return now, errors.ErrUnsupported }

func ParseSpan(text string) (time.Duration, error) { return 0, errors.ErrUnsupported }

func (s *Store) Resolve(ctx context.Context, text string, now time.Time) (Point, error) {
	return Point{}, errors.ErrUnsupported
}

var ErrBadArgument = errors.New("bad argument")
