package versions

import (
	"cmp"
	"context"
	"os"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/sketch"
)

// discard is the sink of a dry run.
type discard struct {
	reader *read.Reader
	x      *index.Index
}

func (discard) Put(*intake.Piece) error { return nil }

func (d discard) Sketches(ctx context.Context, chunks []uint64) ([]sketch.Sketch, error) {
	return intake.Sketches(ctx, d.reader, d.x, chunks)
}

func (s *Store) preview(ctx context.Context, b *backup) error {
	return s.query(ctx, func(x *index.Index) error { return b.preview(ctx, x, s.repo.Keys, s.reader) })
}

// previewFirst is a dry run for a store that does not exist yet.
func (b *backup) previewFirst(ctx context.Context) error {
	x, err := index.Create(os.TempDir())
	if err != nil {
		return err
	}
	defer x.Close()
	return b.preview(ctx, x, seal.Plain(), nil)
}

func (b *backup) preview(ctx context.Context, x *index.Index, keys *seal.Keys, reader *read.Reader) error {
	found, err := b.scan(ctx, intake.State{Index: x, Keys: keys}, discard{reader, x})
	if err == nil {
		b.summarize(found)
	}
	return err
}

// summarize fills in what a scan found, and reports its changes.
func (b *backup) summarize(found *scan.Scan) {
	r := &b.result
	r.BytesRead, r.Unstored, r.Corrected = found.BytesRead, found.Unstored(), found.Corrected
	if b.otherHost != nil {
		r.Notes = append(r.Notes, Warning{Err: b.otherHost})
	}
	for _, w := range found.Warnings() {
		r.Warnings = append(r.Warnings, Warning(w))
	}
	for _, w := range found.Notes() {
		r.Notes = append(r.Notes, Warning(w))
	}
	counts := map[ChangeKind]*int64{ChangeNew: &r.New, ChangeUpdated: &r.Updated, ChangeDeleted: &r.Deleted, ChangeRenamed: &r.Renamed}
	var changes []Change
	for d := range found.Differences {
		kind := ChangeKind(d.Kind)
		if *counts[kind]++; b.Changed != nil {
			c := Change{Kind: kind, Edited: d.Edited, Entry: Entry{Mode: d.Mode}}
			c.Path, c.OldPath = d.Paths()
			changes = append(changes, c)
		}
	}
	slices.SortFunc(changes, func(a, b Change) int { return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Kind, b.Kind)) })
	for _, c := range changes {
		b.Changed(c)
	}
}
