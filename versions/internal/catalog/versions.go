package catalog

import (
	"cmp"
	"slices"
	"sort"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/yesterfs/yesterfs/index"
)

// occupant is one file or folder that has been at a node's path.
type occupant struct {
	records []record // all of them, under any name
	here    spans    // when it was at the path
}

// left returns the position at which it was no longer at the path.
func (l *occupant) left() int { return l.here[len(l.here)-1].hi }

// occupants returns what has been at a path, in order of arrival.
func (c *Catalog) occupants(n *node) ([]occupant, error) {
	var ids []uint64
	here := map[uint64]spans{}
	for _, r := range n.records {
		if here[r.ID] == nil {
			ids = append(ids, r.ID)
		}
		here[r.ID] = here[r.ID].with(r.span)
	}
	known := map[uint64][]*index.Entry{}
	for _, e := range n.allEntries {
		known[e.ID] = append(known[e.ID], e)
	}
	occupants := make([]occupant, len(ids))
	for i, id := range ids {
		records, err := c.recordsOf(id, known[id])
		if err != nil {
			return nil, err
		}
		occupants[i] = occupant{records, here[id]}
	}
	return occupants, nil
}

// content is what tells two versions apart.
type content struct {
	kind   uint32
	chunks index.Content
	target string
	device uint64
}

func contentOf(s *index.State) content { return content{s.Type(), s.Content, s.Target, s.Device} }

// version is the first record of a content.
type version struct {
	record
	arrival int // when its file was next at the path
	name    string
}

// versionsOf returns each distinct content of a path's files, oldest first and unnamed.
func (c *Catalog) versionsOf(n *node) ([]version, error) {
	if !slices.ContainsFunc(n.records, func(r record) bool { return !r.IsDir() }) {
		return nil, nil
	}
	occupants, err := c.occupants(n)
	if err != nil {
		return nil, err
	}
	var all []version
	for _, l := range occupants {
		for _, r := range l.records {
			if !r.IsDir() && r.lo < l.left() {
				all = append(all, version{record: r, arrival: max(r.lo, l.here.from(r.lo)[0].lo)})
			}
		}
	}
	if len(all) < 2 {
		return all, nil
	}
	slices.SortStableFunc(all, func(a, b version) int { return cmp.Or(a.lo-b.lo, a.arrival-b.arrival) })
	seen := map[content]bool{}
	return slices.DeleteFunc(all, func(v version) bool {
		key := contentOf(&v.State)
		repeated := seen[key]
		seen[key] = true
		return repeated
	}), nil
}

// namedVersions returns a path's versions, in order of name.
func (c *Catalog) namedVersions(n *node) ([]version, error) {
	versions, err := c.versionsOf(n)
	if err != nil {
		return nil, err
	}
	stem, ext := splitName(n.name)
	used := map[int]int{} // names tried for each point
	for i := range versions {
		v := &versions[i]
		for v.name == "" {
			label := c.points[v.lo].Name
			if used[v.lo]++; used[v.lo] > 1 {
				label += "~" + strconv.Itoa(used[v.lo])
			}
			name := versionName(stem, label, ext)
			taken, err := c.child(n, name)
			if err != nil {
				return nil, err
			}
			if taken == nil {
				v.name = name
			}
		}
	}
	sort.Slice(versions, func(i, j int) bool { return versions[i].name < versions[j].name })
	return versions, nil
}

const (
	maxName      = 255
	maxExtension = 32
)

// splitName cuts a name where a date can go without changing which program opens
// it. A leading dot is part of the stem.
func splitName(name string) (stem, ext string) {
	stem = name
	dot := strings.LastIndexByte(stem, '.')
	if dot < 0 || strings.Trim(stem[:dot], ".") == "" || dot == len(stem)-1 || len(stem)-dot > maxExtension || strings.Contains(stem[dot:], " ") {
		return stem, ""
	}
	if tar := dot - len(".tar"); tar > 0 && strings.EqualFold(stem[tar:dot], ".tar") {
		dot = tar
	}
	return stem[:dot], stem[dot:]
}

// versionName shortens the stem, between characters, if the whole is too long.
func versionName(stem, label, ext string) string {
	if room := maxName - len(".") - len(label) - len(ext); len(stem) > room {
		for back := 1; back < utf8.UTFMax && !utf8.RuneStart(stem[room]); back++ {
			room--
		}
		stem = stem[:room]
	}
	return stem + "." + label + ext
}
