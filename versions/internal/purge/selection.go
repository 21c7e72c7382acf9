// Package purge works out, from the index alone, what a store holds once some paths
// are taken out of every point.
//
//	s, err := purge.Select(ctx, x, rules)
//	report, err := s.Report(ctx)
//	err = s.Snapshot(ctx, emit)
//
// The index files an entry under its folder's number, and folders move. So one
// entry can match at some points and not at others, and is then cut short or split.
package purge

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"strings"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
	"github.com/yesterfs/yesterfs/versions/internal/ignore"
)

// span is the points at the positions from lo up to, but without, hi.
type span struct{ lo, hi int }

// part is the points at which an entry or a folder has one path.
type part struct {
	span
	prefix string // the folder's path, with a final slash
	match  string // the topmost path that matches, at or above it; empty if it stays
}

// tally holds, by position, the changes of a number that depends on the point.
type tally map[int]int64

func add(tallies map[uint64]tally, key uint64, s span) {
	if tallies[key] == nil {
		tallies[key] = tally{}
	}
	tallies[key].add(s, 1)
}

func (t tally) add(s span, n int64) {
	t[s.lo] += n
	t[s.hi] -= n
}

// Selection is what some rules match in one state of a store.
type Selection struct {
	x       *index.Index
	rules   *ignore.Rules
	catalog *catalog.Catalog
	first   int // the position of the first point that changes

	// What goes is subtracted from the counts of what stays.
	files, bytes tally
	subfolders   map[uint64]tally // by folder
	links        map[uint64]tally // by link group

	removed
}

// Select matches the rules against every path that the store has held.
func Select(ctx context.Context, x *index.Index, rules *ignore.Rules) (*Selection, error) {
	s := &Selection{
		x: x, rules: rules, catalog: catalog.New(x), first: len(x.Points()), removed: newRemoved(),
		files: tally{}, bytes: tally{}, subfolders: map[uint64]tally{}, links: map[uint64]tally{},
	}
	return s, s.eachEntry(ctx, func(e *index.Entry, parts []part) error {
		for _, p := range parts {
			if p.match == "" {
				continue
			}
			s.first = min(s.first, p.lo)
			s.note(e, p)
			if e.IsDir() {
				add(s.subfolders, e.Dir, p.span)
				continue
			}
			if s.files.add(p.span, 1); e.IsFile() {
				s.bytes.add(p.span, e.Size)
			}
			if e.Group != 0 {
				add(s.links, e.Group, p.span)
			}
		}
		return nil
	})
}

// eachEntry calls visit for every entry in the index's order, with its parts.
func (s *Selection) eachEntry(ctx context.Context, visit func(*index.Entry, []part) error) error {
	var dir uint64
	var folder, parts []part
	var failed error
	err := s.x.EachVersions(func(versions []index.Entry) bool {
		if folder == nil || dir != versions[0].Dir {
			dir = versions[0].Dir
			folder, failed = s.folderParts(dir)
		}
		for i := 0; i < len(versions) && failed == nil; i++ {
			if parts, failed = s.entryParts(parts[:0], &versions[i], folder); failed == nil {
				failed = cmp.Or(visit(&versions[i], parts), ctx.Err())
			}
		}
		return failed == nil
	})
	return cmp.Or(err, failed)
}

func (s *Selection) folderParts(dir uint64) (parts []part, err error) {
	err = s.catalog.FolderPaths(dir, func(prefix string, lo, hi int) {
		p := part{span: span{lo, hi}, prefix: prefix}
		for above := strings.TrimSuffix(prefix, "/"); above != "" && above != "."; above = path.Dir(above) {
			if excluded, _ := s.rules.Match(above, true); excluded {
				p.match = above
			}
		}
		parts = append(parts, p)
	})
	return parts, err
}

func (s *Selection) entryParts(parts []part, e *index.Entry, folder []part) ([]part, error) {
	lo := len(s.x.Points()) - len(s.x.Span(e.From, 0))
	held := span{lo, lo + len(s.x.Span(e.From, e.To))}
	left := held.hi - held.lo
	for _, p := range folder {
		if p.span = (span{max(p.lo, held.lo), min(p.hi, held.hi)}); p.lo >= p.hi {
			continue
		}
		if p.match == "" {
			if excluded, _ := s.rules.Match(p.prefix+e.Name, e.IsDir()); excluded {
				p.match = p.prefix + e.Name
			}
		}
		parts, left = append(parts, p), left-(p.hi-p.lo)
	}
	if left != 0 {
		return nil, fmt.Errorf("%w: an entry lies in no folder", index.ErrCorrupt)
	}
	return parts, nil
}

// Empty reports whether nothing matches.
func (s *Selection) Empty() bool { return len(s.matches) == 0 }
