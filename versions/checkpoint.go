package versions

import (
	"context"
	"fmt"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/command"
)

// Checkpoint is a name for a point, which keeps it from being pruned.
type Checkpoint struct {
	Name  string
	Point Point
}

// Checkpoints returns every checkpoint, by name.
func (s *Store) Checkpoints(ctx context.Context) ([]Checkpoint, error) {
	var all []Checkpoint
	err := s.query(ctx, func(x *index.Index) error {
		list, err := x.Checkpoints()
		for _, k := range list {
			p, err := findPoint(x, k.Point)
			if err != nil {
				return err
			}
			all = append(all, Checkpoint{Name: k.Name, Point: pointOf(p)})
		}
		return err
	})
	return all, err
}

// SetCheckpoint names the point with this number. A name that another point has is refused.
func (s *Store) SetCheckpoint(ctx context.Context, name string, point uint64) error {
	checkpoint := &command.Checkpoint{Name: name, Point: point}
	if err := checkpoint.CheckName(); err != nil {
		return err
	}
	if point == 0 { // which the log takes for a deletion
		return fmt.Errorf("%w: points are numbered from 1", ErrNoPoint)
	}
	return s.runner.Run(ctx, checkpoint, nil)
}

// DeleteCheckpoint removes a name. Its point stays until it is pruned.
func (s *Store) DeleteCheckpoint(ctx context.Context, name string) error {
	return s.runner.Run(ctx, &command.Checkpoint{Name: name}, nil)
}
