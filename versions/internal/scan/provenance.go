package scan

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/yesterfs/yesterfs/index"
)

// provenance says how the recorded content of a file, or of all below a folder,
// was obtained. A point notes it for its root, and wherever it differs from the
// parent folder's. The zero value is that of a point by the first release.
type provenance struct {
	volume  uint64 // the id of the volume that the inode numbers and ctimes belong to, or 0
	checked bool   // no content was assumed on less than proof, unless the user asked for that
	mounted bool   // the folder is a mount point; what it holds does not inherit this
}

// The notes travel in a point's list of users, under a number that no user can
// have. So they survive whatever the first release does to the store, while a
// point that it adds has none.
const (
	noteUser   = math.MaxUint32
	noteFormat = "source %d %x %t %t"

	// maxKeptNotes bounds the notes on files that could not be read.
	maxKeptNotes = 1000
)

// notesOf returns a point's notes, by the ID of the file or folder.
func notesOf(p *index.Point) map[uint64]provenance {
	notes := map[uint64]provenance{}
	for _, user := range p.Users {
		var id uint64
		var note provenance
		if user.ID == noteUser {
			if _, err := fmt.Sscanf(user.Name, noteFormat, &id, &note.volume, &note.checked, &note.mounted); err == nil {
				notes[id] = note
			}
		}
	}
	return notes
}

func appendNotes(users []index.Owner, notes map[uint64]provenance) []index.Owner {
	for _, id := range slices.Sorted(maps.Keys(notes)) {
		note := notes[id]
		users = append(users, index.Owner{ID: noteUser, Name: fmt.Sprintf(noteFormat, id, note.volume, note.checked, note.mounted)})
	}
	return users
}

// RenumberNotes returns a point's list of users for a copy of the point, in which
// files have other IDs. newID gives 0 for a file that the copy lacks.
func RenumberNotes(p *index.Point, newID func(uint64) uint64) []index.Owner {
	notes := map[uint64]provenance{}
	for id, note := range notesOf(p) {
		notes[newID(id)] = note
	}
	delete(notes, 0)
	return appendNotes(slices.DeleteFunc(slices.Clone(p.Users), func(o index.Owner) bool { return o.ID == noteUser }), notes)
}

// provenanceOf returns that of an entry in a folder whose own is parent.
func provenanceOf(notes map[uint64]provenance, parent provenance, e *index.Entry) provenance {
	if note, found := notes[e.ID]; found {
		return note
	}
	parent.mounted = false
	return parent
}

// nextNotes returns the notes of the new point.
func (s *Scan) nextNotes() map[uint64]provenance {
	notes := s.keptNotes()
	// With too many to note, the next backup reads everything instead.
	checked := len(notes) <= maxKeptNotes
	if !checked {
		maps.DeleteFunc(notes, func(_ uint64, note provenance) bool { return !note.mounted })
	}
	for _, n := range s.folders {
		if v := n.folder.volume; n.status == known && (n.parent == nil || v != n.parent.folder.volume) {
			notes[n.id] = provenance{volume: v.id, checked: checked, mounted: v.mounted}
		}
	}
	return notes
}

// keptNotes returns the notes for what could not be read. It keeps its last stored
// state, and must not pass for having been checked by this backup.
func (s *Scan) keptNotes() map[uint64]provenance {
	notes := map[uint64]provenance{}
	if slices.ContainsFunc(s.failed, func(n *node) bool { return n.folder != nil }) {
		maps.Copy(notes, s.lastNotes) // Those that the walk did not reach lie in such a folder.
		for _, f := range s.oldNodes {
			delete(notes, f.ID)
		}
	}
	for _, n := range s.failed {
		if n.from != nil && n.from.provenance != (provenance{volume: n.parent.folder.volume.id, checked: true}) {
			notes[n.id] = n.from.provenance
		}
	}
	return notes
}
