package check

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

const (
	// RecordName is the file, in the store and in the cache, that says what has been
	// checked and when. It lies outside the log, since an entry that a mirror gained
	// by being verified would clash with the next one of the store that it mirrors.
	RecordName = "verified"
	// MaxRecord bounds that file, stored or decoded.
	MaxRecord = 4 << 20

	recordMagic  = "yfschk01"
	recordHeader = len(recordMagic) + 16
)

// Record is what is known of a store's checks. Times are nanoseconds since 1970.
type Record struct {
	Store    string  `json:"store"`    // its id
	Location string  `json:"location"` // at which it was checked
	Time     int64   `json:"time"`     // of the last check; 0 if there was none
	Quick    bool    `json:"quick"`
	Sample   float64 `json:"sample"` // in percent; 0 if it was no sample
	Problems int     `json:"problems"`
	// Unmarked is set if packs were missing or cut short, and the log does not say so.
	Unmarked bool       `json:"unmarked"`
	Checked  []packSpan `json:"checked"` // what has gone unread longest comes first
	Failures []failure  `json:"failures"`
}

// failure is the last time that a pack, or its parity, was found with bad bytes.
type failure struct {
	Pack     uint64 `json:"pack"`
	Time     int64  `json:"time"`
	Mendable bool   `json:"mendable"` // and it was not rewritten then
}

const (
	// Bad sectors seldom stay alone, so they are remembered long after they are mended.
	failureMemory = 90 * 24 * time.Hour
	maxFailures   = 1000
)

func (rec *Record) encode(keys *seal.Keys) []byte {
	data, _ := json.Marshal(rec) // fails only for a Sample that is not a number
	header := append([]byte(recordMagic), seal.Random(16)...)
	return keys.File(header).Seal(header, seal.Compress(nil, data, seal.Normal), uint64(recordHeader))
}

// decodeRecord returns nil for a file that is damaged. It may overwrite the file.
func decodeRecord(keys *seal.Keys, file []byte) *Record {
	if len(file) < recordHeader || string(file[:len(recordMagic)]) != recordMagic {
		return nil
	}
	data, err := keys.File(file[:recordHeader]).Open(file[recordHeader:], uint64(recordHeader))
	if err == nil {
		data, err = seal.Decompress(data, MaxRecord)
	}
	rec := &Record{}
	if err != nil || json.Unmarshal(data, rec) != nil || overlap(rec.Checked) || len(rec.Failures) > maxFailures {
		return nil
	}
	return rec
}

// recordOf decodes a record of this store, and returns an empty one for anything else.
func recordOf(r *repo.Repo, file []byte) *Record {
	if rec := decodeRecord(r.Keys, file); rec != nil && rec.Store == r.Config.ID {
		return rec
	}
	return &Record{}
}

// LoadRecord joins what the store, this user's cache and the log say. Nothing
// depends on a record but reports and the order of sampling, so a lost one is no error.
func LoadRecord(ctx context.Context, r *repo.Repo, x *index.Index) *Record {
	file, _ := r.Backend.Get(ctx, RecordName, MaxRecord)
	stored, own := recordOf(r, file), recordOf(r, r.ReadCache(RecordName))
	// A mirror is sent the record of its original, which says nothing of its own drive.
	elsewhere := stored.Location != r.Location()
	if elsewhere && r.Local() {
		stored.Failures = nil
	}
	rec := *own
	if stored.Time > own.Time {
		if rec = *stored; elsewhere && own.Checked != nil {
			rec.Checked = own.Checked
		}
	}
	rec.Failures = nil
	rec.addFailures(slices.Concat(stored.Failures, own.Failures))

	// The first release records every check in the log.
	v := x.Summary().Verified
	if at := time.Unix(v.Time.Sec, int64(v.Time.Nsec)).UnixNano(); at > rec.Time {
		if rec.Time, rec.Quick, rec.Sample, rec.Problems = at, v.Quick, 0, int(v.Problems); !v.Quick {
			rec.Checked = []packSpan{{From: 1, To: x.Summary().Next.Pack, Time: at}}
		}
	}
	return &rec
}

// addFailures keeps the latest failure of each pack, unless it is long past.
func (rec *Record) addFailures(more []failure) {
	all := slices.Concat(more, rec.Failures)
	slices.SortStableFunc(all, func(a, b failure) int { return cmp.Compare(b.Time, a.Time) })
	seen, limit := map[uint64]bool{}, time.Now().Add(-failureMemory).UnixNano()
	all = slices.DeleteFunc(all, func(f failure) bool {
		repeated := seen[f.Pack]
		seen[f.Pack] = true
		return repeated || f.Time < limit && !rec.awaitsMending(f)
	})
	rec.Failures = all[:min(len(all), maxFailures)]
}

// awaitsMending reports whether the pack may still be as it was found.
func (rec *Record) awaitsMending(f failure) bool {
	return f.Mendable && !slices.ContainsFunc(rec.Checked, func(s packSpan) bool { return s.From <= f.Pack && f.Pack < s.To && s.Time > f.Time })
}

// MendablePacks counts the packs in use that still need their parity to be read.
func (rec *Record) MendablePacks(x *index.Index) (n int, err error) {
	for _, f := range rec.Failures {
		p, found, err := x.Pack(f.Pack)
		if err != nil {
			return 0, err
		}
		if found && !p.Retired && rec.awaitsMending(f) {
			n++
		}
	}
	return n, nil
}

// LastFailure returns how many packs have had bad bytes lately, and when the last was found.
func (rec *Record) LastFailure() (packs int, at time.Time) {
	if len(rec.Failures) == 0 {
		return 0, at
	}
	return len(rec.Failures), time.Unix(0, rec.Failures[0].Time)
}

func (rec *Record) sealFor(r *repo.Repo) []byte {
	rec.Store, rec.Location = r.Config.ID, r.Location()
	return rec.encode(r.Keys)
}

// NoteMended records that a reader needed a pack's parity. A reader does not
// write to the store, so only this user's cache learns of it.
func NoteMended(r *repo.Repo, p index.Pack) {
	rec := recordOf(r, r.ReadCache(RecordName))
	rec.addFailures([]failure{{Pack: p.ID, Time: time.Now().UnixNano(), Mendable: true}})
	_ = r.WriteCache(RecordName, rec.sealFor(r)) // the next verify finds the same
}

// note enters what a check has found, which began at this time.
func (rec *Record) note(c *Checker, began time.Time) {
	rec.Time, rec.Quick, rec.Sample, rec.Unmarked = began.UnixNano(), c.Quick, 0, false
	rec.Problems = len(c.Problems) + len(c.Losses) + len(c.mendable)
	if c.readsAll() {
		rec.Checked = []packSpan{{From: 1, To: c.nextPack, Time: rec.Time}}
	}
	var found []failure
	for i, p := range slices.Concat(c.mendable, c.garbled, c.badParity) {
		found = append(found, failure{Pack: p.ID, Time: rec.Time, Mendable: i < len(c.mendable)})
	}
	rec.addFailures(found)
}

// noteRewritten enters that these packs are whole again.
func (rec *Record) noteRewritten(packs []index.Pack) {
	var mended []failure
	for _, p := range packs {
		mended = append(mended, failure{Pack: p.ID, Time: time.Now().UnixNano()})
	}
	rec.addFailures(mended)
}

// verification returns the last check as the log holds it, where a sample counts as quick.
func (rec *Record) verification() index.Verification {
	at := time.Unix(0, rec.Time)
	return index.Verification{
		Time:  index.Time{Sec: at.Unix(), Nsec: uint32(at.Nanosecond())},
		Quick: rec.Quick || rec.Sample > 0, Problems: uint64(rec.Problems),
	}
}
