package purge

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
)

// Match is a path that matches. For a folder it stands for all that is under it.
type Match struct {
	Path        string
	Folder      bool
	Files       int // names other than folders
	Versions    int // of those
	First, Last int // the positions of the points that hold it
	// Bytes is what its chunks take in the packs, and Shared the part that stays for other files.
	Bytes, Shared int64
}

// Kinship says what a path that stays has in common with one that goes.
type Kinship int

// The kinds, from the closest.
const (
	OtherName   Kinship = iota // it is an earlier or a later name of the same file or folder
	SameContent                // a version of it has the same bytes
	SomeContent                // it shares a chunk
)

// Relative is a path that stays, although it has something in common with one that goes.
type Relative struct {
	Path, Of string
	Kinship
}

// Report is what a purge would do.
type Report struct {
	Matches   []Match    // by path
	Relatives []Relative // by kind, and then by path
}

// origin is a path that goes, and the match that it falls under.
type origin struct {
	path  string
	match *Match
}

// removed remembers what goes, so that what stays can be compared with it.
type removed struct {
	matches  map[string]*Match
	ids      map[uint64]*origin
	contents map[index.Content]*origin
	chunks   map[uint64]*origin
	previous index.Entry // the last that was noted
}

func newRemoved() removed {
	return removed{matches: map[string]*Match{}, ids: map[uint64]*origin{}, contents: map[index.Content]*origin{}, chunks: map[uint64]*origin{}}
}

func (r *removed) note(e *index.Entry, p part) {
	m := r.matches[p.match]
	if m == nil {
		m = &Match{Path: p.match, First: p.lo}
		r.matches[p.match] = m
	}
	m.First, m.Last, m.Folder = min(m.First, p.lo), max(m.Last, p.hi-1), m.Folder || e.IsDir()
	o := &origin{p.prefix + e.Name, m}
	if r.ids[e.ID] = o; e.IsDir() {
		return
	}
	// A file whose folder moves from one match to another counts for both.
	if last := r.previous; m.Files == 0 || last.Dir != e.Dir || last.Name != e.Name {
		m.Files, m.Versions = m.Files+1, m.Versions+1
	} else if last.Content != e.Content || last.Target != e.Target {
		m.Versions++
	}
	r.previous = *e
	hasData := false
	for id := range e.Content.Chunks() {
		r.chunks[id], hasData = o, true
	}
	if hasData {
		r.contents[e.Content] = o
	}
}

// Report lists the matches, and looks for their relatives.
func (s *Selection) Report(ctx context.Context) (Report, error) {
	if s.Empty() {
		return Report{}, nil
	}
	relatives, shared := map[string]Relative{}, bitset.Set{}
	err := s.eachEntry(ctx, func(e *index.Entry, parts []part) error {
		if !slices.ContainsFunc(parts, func(p part) bool { return p.match == "" }) {
			return nil
		}
		var of *origin
		kinship := SomeContent
		for id := range e.Content.Chunks() {
			if o := s.chunks[id]; o != nil {
				of = o
				shared.Add(id)
			}
		}
		if o := s.contents[e.Content]; o != nil {
			of, kinship = o, SameContent
		}
		if o := s.ids[e.ID]; o != nil {
			of, kinship = o, OtherName
		}
		for _, p := range parts {
			// What lies in a folder that was renamed is covered by that folder's line.
			if of == nil || p.match != "" || kinship == OtherName && s.ids[e.Dir] != nil && len(parts) > 1 {
				continue
			}
			if old, found := relatives[p.prefix+e.Name]; !found || kinship < old.Kinship {
				relatives[p.prefix+e.Name] = Relative{p.prefix + e.Name, of.path, kinship}
			}
		}
		return nil
	})
	if err != nil {
		return Report{}, err
	}
	for _, id := range slices.Sorted(maps.Keys(s.chunks)) {
		c, found, err := s.x.Chunk(id)
		if err != nil {
			return Report{}, err
		}
		if m := s.chunks[id].match; found {
			cost := int64(c.FrameLen) * int64(c.Len) / int64(c.FrameSize)
			if m.Bytes += cost; shared.Has(id) {
				m.Shared += cost
			}
		}
	}
	report := Report{Relatives: slices.SortedFunc(maps.Values(relatives), func(a, b Relative) int {
		return cmp.Or(cmp.Compare(a.Kinship, b.Kinship), cmp.Compare(a.Path, b.Path))
	})}
	for _, path := range slices.Sorted(maps.Keys(s.matches)) {
		report.Matches = append(report.Matches, *s.matches[path])
	}
	return report, nil
}
