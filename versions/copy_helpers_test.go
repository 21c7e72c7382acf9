package versions

import (
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// destination is a kind of store to copy to.
type destination struct {
	host             string // "" for a local folder
	encrypt, forward bool
}

var destinations = map[string]destination{
	"plain":             {},
	"encrypted":         {encrypt: true},
	"forward":           {forward: true},
	"encrypted forward": {encrypt: true, forward: true},
	"plain centre":      {host: "centre"},
	"keyless centre":    {host: "centre", encrypt: true, forward: true},
}

// newCopy returns the rig of an empty store that is to take copies of r's.
func (r *rig) newCopy(kind destination) *rig {
	r.t.Helper()
	c := &rig{t: r.t, ctx: r.ctx, source: r.source, opts: r.opts, encrypt: kind.encrypt, checkpoints: map[string]string{}}
	c.location, c.opts.CacheDir = filepath.Join(memoryDir(r.t), "copy"), memoryDir(r.t)
	if kind.host != "" {
		if c.moveBehind(kind.host); !kind.encrypt {
			c.opts.chainCap = 0 // the centre's own
		}
	}
	c.createCopy(kind.forward)
	return c
}

// createCopy makes the store, and with forward makes even a local one take forward deltas.
func (r *rig) createCopy(forward bool) {
	r.t.Helper()
	s, err := r.openWith(r.opts, func(ctx context.Context, backend storage.Backend, opts repo.Options) (*repo.Repo, error) {
		if forward && IsLocal(r.location) {
			opts.Features = []seal.Feature{seal.ForwardDeltas}
		}
		return createCopy(r.encrypt)(ctx, backend, opts)
	})
	r.must(err)
	if s.OnlyTakesCopies() != forward {
		r.t.Fatalf("the copy at %s takes forward deltas: %t", r.location, !forward)
	}
	r.must(s.Close())
}

// tryCopy copies r's store to that of dest, and adds what was acknowledged to its model.
func (r *rig) tryCopy(dest *rig, how CopyOptions) (result CopyResult, err error) {
	err = r.try(func(from *Store) error {
		return dest.try(func(to *Store) (err error) {
			result, err = from.CopyTo(r.ctx, to, how)
			return err
		})
	})
	for _, p := range r.points {
		if slices.ContainsFunc(result.Sent, func(sent Point) bool { return sent.Name == p.name }) {
			dest.points = append(dest.points, p)
		}
	}
	for _, v := range result.Pruned.Verdicts {
		if len(v.Reasons) == 0 && err == nil {
			dest.forget(v.Point.Name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(r.checkpoints)) {
		if _, taken := dest.checkpoints[name]; !taken && err == nil && slices.Contains(dest.modelNames(), r.checkpoints[name]) {
			dest.checkpoints[name] = r.checkpoints[name]
		}
	}
	return result, err
}

func (r *rig) copyTo(dest *rig) CopyResult {
	r.t.Helper()
	result, err := r.tryCopy(dest, CopyOptions{})
	r.must(err)
	return result
}

// changeLog returns the changes that lead to each point from the one before, by the names of the two.
func (r *rig) changeLog() map[[2]string]string {
	log := map[[2]string]string{}
	r.with(func(s *Store) {
		points, err := s.Points(r.ctx)
		r.must(err)
		for i := 1; i < len(points); i++ {
			changes, err := s.Changes(r.ctx, points[i-1].Number, points[i].Number)
			r.must(err)
			var lines []string
			for _, c := range changes {
				lines = append(lines, fmt.Sprintf("%c %q %q %t", c.Kind, c.OldPath, c.Path, c.Edited))
			}
			log[[2]string{points[i-1].Name, points[i].Name}] = strings.Join(lines, "\n")
		}
	})
	return log
}

// copyTrial copies one more point to a store on a simulated disk, whose chains are at
// their cap.
func copyTrial(dest *rig, forward bool) trial {
	origin := *dest
	origin.disk, origin.location, origin.encrypt, origin.opts.CacheDir = nil, filepath.Join(memoryDir(dest.t), "store"), false, memoryDir(dest.t)
	dest.createCopy(forward)
	origin.grow(3)
	origin.copyTo(dest)
	origin.backup()
	return trial{after: origin.points, run: func(f *rig) error {
		_, err := origin.tryCopy(f, CopyOptions{})
		return err
	}}
}
