package versions

import (
	"errors"
	"io/fs"
	"maps"
	"slices"

	"github.com/yesterfs/yesterfs/versions/internal/model"
)

// checkHistories compares the versions and the events of every path with the model.
func (r *rig) checkHistories(gone []string) {
	var trees []model.Tree
	for _, p := range r.points {
		trees = append(trees, p.tree)
	}
	paths := model.Paths(trees...)
	r.with(func(s *Store) {
		for _, path := range paths {
			if path != "." {
				r.checkVersions(s, trees, path)
				r.checkEvents(s, path)
			}
		}
		for _, path := range gone {
			if _, err := s.LookupHistory(r.ctx, path); !slices.Contains(paths, path) && !errors.Is(err, fs.ErrNotExist) {
				r.t.Errorf("the history of %q outlives its points: %v", path, err)
			}
		}
	})
}

func (r *rig) checkVersions(s *Store, trees []model.Tree, path string) {
	var entries []Entry
	r.must(s.ListHistory(r.ctx, path, "", func(item *HistoryItem) bool {
		if item.Point != 0 {
			entries = append(entries, item.Entry)
		}
		return true
	}))
	got := map[model.Content]bool{}
	for _, e := range entries {
		content, err := r.contentOf(s, &e)
		r.must(err)
		got[content] = true
	}
	if len(got) != len(entries) {
		r.t.Fatalf("the history of %q holds %d contents as %d versions", path, len(got), len(entries))
	}
	if !r.source.Shape.Tangled {
		if want := model.Versions(trees, path); !maps.Equal(got, want) {
			r.t.Fatalf("the history of %q has %d versions, which are not the model's %d", path, len(got), len(want))
		}
		return
	}
	// Descent is open to opinion here: nothing may be missing, and nothing invented.
	for i, tree := range trees {
		if f, ok := tree[path]; ok && !f.IsDir() && !got[f.Content()] {
			r.t.Fatalf("the history of %q lacks its content of %s", path, r.points[i].name)
		}
	}
	for _, tree := range trees {
		for _, f := range tree {
			delete(got, f.Content())
		}
	}
	if len(got) > 0 {
		r.t.Fatalf("the history of %q has %d versions that no point holds", path, len(got))
	}
}

// checkEvents replays a path's events, which must give its content in each point.
func (r *rig) checkEvents(s *Store, path string) {
	history, err := s.History(r.ctx, path)
	r.must(err)
	var now model.Content
	for _, p := range r.points {
		var arrived *Entry
		for _, e := range history.Events {
			switch {
			case e.Point.Name != p.name:
			case e.Path == path && e.Kind != ChangeDeleted:
				arrived = &e.Entry
			case e.Path == path || e.OldPath == path:
				now = model.Content{}
			}
		}
		if arrived != nil {
			now, err = r.contentOf(s, arrived)
			r.must(err)
		}
		if now != p.tree[path].Content() {
			r.t.Fatalf("the events of %q do not give its content of %s: %+v", path, p.name, history.Events)
		}
	}
}
