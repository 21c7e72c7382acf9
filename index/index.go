package index

import (
	"cmp"
	"errors"
	"slices"

	"github.com/yesterfs/yesterfs/index/internal/layers"
)

// Position names the last log entry that an index holds.
type Position struct {
	Seq  uint64
	Hash Hash
}

// Index is a published index, or a draft of the next one.
type Index struct {
	tables
	isDraft  bool
	position Position
	top      *topFile // nil unless it was opened from files
	checked  bool     // Load has nothing left to do

	summary Summary
	totals  Totals
	points  []Point

	recentGroups *recent[[]Chunk]
	recentPacks  *recent[Pack]
}

func newIndex(db *layers.DB) *Index {
	x := &Index{tables: tables{db}, summary: Summary{Next: Counters{Point: 1, File: RootID + 1, Chunk: 1, Pack: 1}}}
	x.forgetRecent()
	return x
}

func (x *Index) forgetRecent() {
	x.recentGroups, x.recentPacks = new(recent[[]Chunk]), new(recent[Pack])
}

// Position returns the last log entry that a published index holds.
func (x *Index) Position() Position { return x.position }

// Create returns an empty draft. What outgrows memory goes in temporary files in dir.
func Create(dir string) (*Index, error) { return CreateIn(layers.Scratch(dir)), nil }

// Draft returns a draft that starts with the content of a loaded, published index.
// What outgrows memory goes in temporary files in dir.
func (x *Index) Draft(dir string) (*Index, error) { return x.DraftIn(layers.Scratch(dir)) }

// CreateIn is Create for a draft that will be saved in files, and so is best kept there.
func CreateIn(files Files) *Index {
	x := newIndex(layers.New(files))
	x.isDraft, x.checked = true, true
	return x
}

// DraftIn is Draft for a draft that will be saved in files. It copies nothing.
func (x *Index) DraftIn(files Files) (*Index, error) {
	if x.isDraft || x.Outdated() && !x.checked {
		return nil, errors.New("a draft needs an index that is published and loaded")
	}
	draft := newIndex(x.db.Draft(files))
	draft.isDraft, draft.checked, draft.top = true, true, x.top.retain()
	draft.summary, draft.totals, draft.points = x.summary, x.totals, slices.Clip(x.points)
	return draft, nil
}

// Freeze makes a draft a published index that lasts until it is closed. That
// writes nothing, and suits a reader whose index is a few entries behind the log.
func (x *Index) Freeze(at Position) error {
	x.isDraft, x.position = false, at
	x.db.Rebuild = nil // it would give the state from before the draft
	return x.db.Freeze()
}

// OnDamage says what a published index, and its drafts, do when a query meets a
// page that is damaged or cannot be read. They call rebuild for a published index
// of the same position, take their records from that, and go on.
func (x *Index) OnDamage(rebuild func() (*Index, error)) {
	x.db.Rebuild = func() (*layers.DB, error) {
		fresh, err := rebuild()
		if err != nil {
			return nil, err
		}
		defer fresh.Close()
		if fresh.position != x.position || fresh.top != nil && fresh.top.file != nil {
			return nil, errors.New("the new index cannot take the old one's place")
		}
		return fresh.db.Draft(nil), nil
	}
}

// Load checks every byte of a published index and makes it ready for queries.
// Once it has succeeded, further calls do nothing.
func (x *Index) Load() (err error) {
	if x.checked {
		return nil
	}
	if x.top != nil {
		err = x.top.checkSum()
	}
	if err == nil && x.Outdated() {
		err = x.convert()
	}
	err = cmp.Or(err, x.db.Check())
	x.checked = err == nil
	return err
}

// Close releases the index, and removes the files of a draft.
func (x *Index) Close() {
	x.db.Close()
	x.top.release()
	x.top = nil
}
