package versions

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/when"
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

func checkCheckpointName(name string) error {
	var problem string
	switch {
	case name == "" || name == "." || name == ".." || len(name) > 255 || strings.Contains(name, "/") || strings.ContainsFunc(name, unicode.IsControl):
		problem = "it must be a file name of 1 to 255 bytes, without a slash or a control character"
	case strings.EqualFold(name, "latest") || when.IsTime(name) || when.IsPointName(name):
		problem = "it would be taken for a time or a point; add a word, as in before-upgrade"
	default:
		return nil
	}
	return classed{fmt.Errorf("%q cannot name a checkpoint: %s", name, problem), ErrBadArgument}
}

// SetCheckpoint names the point with this number. A name that another point has is refused.
func (s *Store) SetCheckpoint(ctx context.Context, name string, point uint64) error {
	if err := checkCheckpointName(name); err != nil {
		return err
	}
	if point == 0 { // which the log takes for a deletion
		return fmt.Errorf("%w: points are numbered from 1", ErrNoPoint)
	}
	return s.editCheckpoint(ctx, index.Checkpoint{Name: name, Point: point})
}

// DeleteCheckpoint removes a name. Its point stays until it is pruned.
func (s *Store) DeleteCheckpoint(ctx context.Context, name string) error {
	return s.editCheckpoint(ctx, index.Checkpoint{Name: name})
}

func (s *Store) editCheckpoint(ctx context.Context, edit index.Checkpoint) error {
	if s.centre() != nil {
		return s.atCentre(ctx, remoteRequest{op: remote.OpCheckpoint, checkpoint: edit}, nil, nil)
	}
	return s.write(ctx, "checkpoint", func(w *repo.Writer) error {
		all, err := w.Index.Checkpoints()
		if err != nil {
			return err
		}
		i := slices.IndexFunc(all, func(k index.Checkpoint) bool { return k.Name == edit.Name })
		switch {
		case i < 0 && edit.Point == 0:
			return fmt.Errorf("there is no checkpoint %q; `yesterfs checkpoint STORE` lists them", edit.Name)
		case i >= 0 && all[i] == edit:
			return nil
		case i >= 0 && edit.Point != 0:
			return fmt.Errorf("the checkpoint %q already names another point; choose another name, or remove it first with --delete", edit.Name)
		case edit.Point != 0:
			if _, err := findPoint(w.Index, edit.Point); err != nil {
				return err
			}
		}
		return w.CommitChange(ctx, &index.Change{Checkpoints: []index.Checkpoint{edit}})
	})
}
