package command

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/when"
)

// Checkpoint gives a point a name, or with Point 0 removes the name.
type Checkpoint index.Checkpoint

// CheckName refuses a name that a checkpoint cannot have.
func (k *Checkpoint) CheckName() error {
	var problem string
	switch name := k.Name; {
	case name == "" || name == "." || name == ".." || len(name) > 255 || strings.Contains(name, "/") || strings.ContainsFunc(name, unicode.IsControl):
		problem = "it must be a file name of 1 to 255 bytes, without a slash or a control character"
	case strings.EqualFold(name, "latest") || when.IsTime(name) || when.IsPointName(name):
		problem = "it would be taken for a time or a point; add a word, as in before-upgrade"
	default:
		return nil
	}
	return fault.BadArgument(fmt.Errorf("%q cannot name a checkpoint: %s", k.Name, problem))
}

func (k *Checkpoint) run(ctx context.Context, s *Store, _ *progress.Meter) error {
	edit := index.Checkpoint(*k)
	if err := k.CheckName(); err != nil && edit.Point != 0 {
		return err
	}
	return s.Write(ctx, "checkpoint", func(w *repo.Writer) error {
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
		case edit.Point > index.MaxPoint || edit.Point != 0 && len(w.Index.Span(edit.Point, edit.Point+1)) == 0:
			return fault.ErrPruned
		}
		return w.CommitChange(ctx, &index.Change{Checkpoints: []index.Checkpoint{edit}})
	})
}

func (*Checkpoint) op() wire.Op     { return opCheckpoint }
func (k *Checkpoint) removes() bool { return k.Point == 0 }

func (k *Checkpoint) request(c *wire.Codec) {
	c.Text(&k.Name)
	c.Uint(&k.Point)
}

func (*Checkpoint) ask(context.Context, *wire.Stream, Opener, *progress.Meter) error { return nil }

func (k *Checkpoint) answer(ctx context.Context, _ *wire.Stream, s *Store, meter *progress.Meter) error {
	return k.run(ctx, s, meter)
}
