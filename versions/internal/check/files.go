package check

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/index"
)

// Loss is a version of a file that cannot be read in full.
type Loss struct {
	Path   string
	Points []index.Point // that hold it under this path
}

// checkFiles names the versions that need a bad chunk, or whose chunks do not add up.
func (c *Checker) checkFiles(ctx context.Context) error {
	c.Losses = nil
	paths := &folderPaths{x: c.Index, known: map[uint64][]folderName{}}
	var failed error
	err := c.Index.EachVersions(func(versions []index.Entry) bool {
		for i := 0; i < len(versions) && failed == nil; i++ {
			whole := true
			if versions[i].IsFile() {
				whole, failed = c.whole(&versions[i])
			}
			if !whole && failed == nil {
				failed = c.addLoss(&versions[i], paths)
			}
		}
		return failed == nil && ctx.Err() == nil
	})
	if err = cmp.Or(err, failed, ctx.Err()); err != nil {
		return err
	}
	slices.SortFunc(c.Losses, func(a, b Loss) int {
		return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Points[0].Number, b.Points[0].Number))
	})
	c.Losses = c.joined(c.Losses)
	return nil
}

// addLoss reports a version under each path that it has had.
func (c *Checker) addLoss(e *index.Entry, paths *folderPaths) error {
	for points := c.Index.Span(e.From, e.To); len(points) > 0; {
		dir, until, err := paths.at(e.Dir, points[0].Number)
		if err != nil {
			return err
		}
		n := 1
		for n < len(points) && points[n].Number < until {
			n++
		}
		c.Losses, points = append(c.Losses, Loss{Path: dir + e.Name, Points: points[:n]}), points[n:]
	}
	return nil
}

// joined makes one loss of those at one path in consecutive points.
func (c *Checker) joined(losses []Loss) []Loss {
	var out []Loss
	for _, l := range losses {
		if n := len(out) - 1; n >= 0 && out[n].Path == l.Path {
			both := c.Index.Span(out[n].Points[0].Number, l.Points[len(l.Points)-1].Number+1)
			if len(both) == len(out[n].Points)+len(l.Points) {
				out[n].Points = both
				continue
			}
		}
		out = append(out, l)
	}
	return out
}

func (c *Checker) whole(e *index.Entry) (bool, error) {
	left := e.Size
	for run := range e.Content.Runs() {
		if left -= run.Hole; left < 0 {
			return false, nil
		}
		for id := run.First; id < run.First+run.Count; id++ {
			chunk, found, err := c.Index.Chunk(id)
			if !found || c.Bad.Has(id) {
				return false, err
			}
			left -= int64(chunk.Size)
		}
	}
	return left == 0, nil
}

// folderName is the name and the parent that a folder had over a range of points.
type folderName struct {
	index.Place
	from, to uint64
}

type folderPaths struct {
	x     *index.Index
	known map[uint64][]folderName
}

// at returns a folder's path at a point, with a final slash, and a later point up
// to which that holds.
func (p *folderPaths) at(dir, point uint64) (path string, until uint64, err error) {
	var names []string
	for until = index.MaxPoint + 1; dir != index.RootID; {
		held, err := p.namesOf(dir)
		if err != nil {
			return "", 0, err
		}
		i := slices.IndexFunc(held, func(s folderName) bool { return s.from <= point && point < s.to })
		if i < 0 || len(names) > 4096 {
			names = append(names, fmt.Sprintf("(folder %d)/", dir))
			break
		}
		names, dir, until = append(names, held[i].Name+"/"), held[i].Dir, min(until, held[i].to)
	}
	slices.Reverse(names)
	return strings.Join(names, ""), until, nil
}

func (p *folderPaths) namesOf(dir uint64) ([]folderName, error) {
	if held, ok := p.known[dir]; ok {
		return held, nil
	}
	places, err := p.x.Places(dir)
	if err != nil {
		return nil, err
	}
	var held []folderName
	for _, place := range places {
		versions, err := p.x.Versions(place.Dir, place.Name)
		if err != nil {
			return nil, err
		}
		for _, e := range versions {
			if e.ID == dir {
				held = append(held, folderName{Place: place, from: e.From, to: cmp.Or(e.To, index.MaxPoint+1)})
			}
		}
	}
	p.known[dir] = held
	return held, nil
}
