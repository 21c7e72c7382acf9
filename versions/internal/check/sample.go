package check

import (
	"cmp"
	"slices"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
)

// packSpan says that the packs numbered From up to, but without, To were read at
// Time or written after it. A Time of 0 means that they have never been read.
type packSpan struct {
	From uint64 `json:"from"`
	To   uint64 `json:"to"`
	Time int64  `json:"time"`
}

// overlap reports whether some pack lies in two spans, or a span is backwards.
func overlap(spans []packSpan) bool {
	var end uint64
	for _, s := range slices.SortedFunc(slices.Values(spans), func(a, b packSpan) int { return cmp.Compare(a.From, b.From) }) {
		if s.From < end || s.To < s.From {
			return true
		}
		end = s.To
	}
	return false
}

// OldestCheck returns the time since which every pack has been read or written. It is
// zero until the checks have been through the whole store.
func (rec *Record) OldestCheck() time.Time {
	if len(rec.Checked) == 0 || rec.Checked[0].Time == 0 {
		return time.Time{}
	}
	return time.Unix(0, rec.Checked[0].Time)
}

// queued is a pack, by its position among those in use, and the Time of its span.
type queued struct {
	pack int
	time int64
}

// queue returns the packs in use in the order in which they are due. New ones join
// at the back: at the front they would keep a growing store's old packs waiting for
// ever. The order does not depend on the clock.
func (rec *Record) queue(packs []index.Pack) []queued {
	queue, known := make([]queued, 0, len(packs)), make([]bool, len(packs))
	var latest int64
	for _, s := range rec.Checked {
		for i, _ := findPack(packs, s.From); i < len(packs) && packs[i].ID < s.To; i++ {
			queue, known[i] = append(queue, queued{i, s.Time}), true
		}
		latest = s.Time
	}
	for i := range packs {
		if !known[i] {
			queue = append(queue, queued{i, latest})
		}
	}
	return queue
}

// sample chooses the packs that are due, up to a percentage of the bytes in use and
// at least that, and those that were last found damaged. It also returns what
// Checked will be once they have been read.
func (rec *Record) sample(packs []index.Pack, percent float64, now time.Time) (chosen bitset.Set, checked []packSpan) {
	var wanted float64
	for _, p := range packs {
		wanted += float64(p.Size) * percent / 100
	}
	chosen = bitset.Set{}
	for _, f := range rec.Failures {
		if rec.awaitsMending(f) {
			chosen.Add(f.Pack)
		}
	}
	queue := slices.DeleteFunc(rec.queue(packs), func(q queued) bool {
		p := &packs[q.pack]
		if wanted > 0 {
			chosen.Add(p.ID)
			wanted -= float64(p.Size)
		}
		return chosen.Has(p.ID)
	})
	for i, p := range packs {
		if chosen.Has(p.ID) {
			queue = append(queue, queued{i, now.UnixNano()})
		}
	}
	for i, q := range queue {
		if i == 0 || queue[i-1] != (queued{q.pack - 1, q.time}) {
			checked = append(checked, packSpan{From: packs[q.pack].ID, Time: q.time})
		}
		checked[len(checked)-1].To = packs[q.pack].ID + 1
	}
	return chosen, checked
}
