package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// ErrMixed is matched by the Fault of a log that has two heads.
var ErrMixed = errors.New("copies of the store were mixed")

// Listed is an entry as a listing shows it.
type Listed struct {
	Name
	Present [2]bool // which of its copies exist
	Size    int64

	firstSize [2]int64 // of each copy's first file
}

// Log is a store's log as it stood at one moment.
type Log struct {
	backend storage.Backend
	swapper storage.Swapper // nil where writers hold a lock
	Entries []Listed        // by number
	Head    Name            // the last committed entry; zero if there is none
	// Fault, if set, says why Head is only a guess.
	Fault       error
	headVersion string
	claim       string // what the head object holds while the store is being created

	parts map[Name]laterParts // also of entries that were never finished
	held  atomic.Int64        // bytes read into memory
}

// List reads the names of the log's entries and finds its head.
func List(ctx context.Context, backend storage.Backend) (*Log, error) {
	l := &Log{backend: backend, swapper: backend.Properties().Swapper, parts: map[Name]laterParts{}}
	var head []byte
	if l.swapper != nil { // before the listing, which then holds the entry that it names
		var err error
		if head, l.headVersion, err = l.swapper.Head(ctx); err != nil {
			return nil, err
		}
	}
	files, err := backend.List(ctx, Dir)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		name, part, which, ok := ParsePart(file.Name)
		if ok && part > 0 {
			l.notePart(name, part, which, file.Size)
		}
		if !ok || part > 0 {
			continue
		}
		if n := len(l.Entries); n == 0 || l.Entries[n-1].Name != name {
			l.Entries = append(l.Entries, Listed{Name: name})
		}
		last := &l.Entries[len(l.Entries)-1]
		last.Present[which], last.firstSize[which] = true, file.Size
	}
	for i, e := range l.Entries {
		l.Entries[i].Size = max(l.storedCopy(ctx, e, 0).Size(), l.storedCopy(ctx, e, 1).Size())
	}
	if isClaim(head) {
		l.claim = string(head)
	}
	// An entry past the head was never committed, unless ballots say that it was.
	if n, at := len(l.Entries), seqOf(string(head)); n > 0 && l.Entries[n-1].Seq > at && (at > 0 || isClaim(head)) {
		later, err := committedSince(ctx, backend, string(head))
		if err != nil {
			return nil, err
		}
		head = []byte(later)
	}
	if name, _, ok := ParseName(string(head)); ok {
		l.Head = name
		return l, nil
	}
	n := len(l.Entries)
	if n == 0 || isClaim(head) {
		return l, nil
	}
	l.Head = l.Entries[n-1].Name
	if l.swapper != nil {
		l.Fault = fault.Damaged("the head object is lost")
	} else if n > 1 && l.Entries[n-2].Seq == l.Head.Seq {
		l.Fault = fmt.Errorf("%w: two different log entries have the number %d: %w", fault.ErrDamaged, l.Head.Seq, ErrMixed)
	}
	return l, nil
}

// Find returns the entry at a position.
func (l *Log) Find(p index.Position) (Listed, bool) {
	for _, e := range l.Entries[l.from(p.Seq):l.from(p.Seq+1)] {
		if e.Is(p) {
			return e, true
		}
	}
	return Listed{}, false
}

// from returns the index of the first entry whose number is at least seq.
func (l *Log) from(seq uint64) int {
	i, _ := slices.BinarySearchFunc(l.Entries, seq, func(e Listed, seq uint64) int { return cmp.Compare(e.Seq, seq) })
	return i
}

// Before returns the last entry whose number is below seq.
func (l *Log) Before(seq uint64) (Name, bool) {
	if i := l.from(seq); i > 0 {
		return l.Entries[i-1].Name, true
	}
	return Name{}, false
}

// Committed returns the entry that was committed with this number. Where there is
// no lock, a writer that stopped before it swapped the head leaves a rival. But
// every writer builds on the head, so any entry with the next number names the true one.
func (l *Log) Committed(ctx context.Context, seq uint64) (name Name, found bool, err error) {
	if seq >= l.Head.Seq {
		return l.Head, seq == l.Head.Seq, nil
	}
	rivals := l.Entries[l.from(seq):l.from(seq+1)]
	if len(rivals) == 0 {
		return Name{}, false, nil
	}
	if l.swapper != nil || len(rivals) > 1 {
		for _, next := range l.Entries[l.from(seq+1):l.from(seq+2)] {
			if e, err := l.Read(ctx, next.Name); err == nil {
				prev, found := l.Find(e.Prev)
				return prev.Name, found, nil
			} else if !fault.Is(err) {
				return Name{}, false, err
			}
		}
	}
	if len(rivals) > 1 {
		return Name{}, false, fault.Damaged(fmt.Sprintf("several log entries have the number %d, and the next one, which tells them apart, is lost; choose an earlier one", seq))
	}
	return rivals[0].Name, true, nil
}

// BrokenError says which entry of a chain cannot be had.
type BrokenError struct {
	Seq uint64
	Err error
}

func (e *BrokenError) Error() string {
	return fmt.Sprintf("log entry %d cannot be read: %v", e.Seq, e.Err)
}

func (e *BrokenError) Unwrap() error { return e.Err }

// Chain returns the entries that lead to head, oldest first. The first follows
// the position have, or else is a full entry. Damage gives a *BrokenError.
func (l *Log) Chain(ctx context.Context, have index.Position, head Name) ([]*Entry, error) {
	fetched := l.prefetch(ctx, have, head)
	var chain []*Entry
	for name := head; ; {
		e := fetched[name]
		if e == nil {
			var err error
			if e, err = l.Read(ctx, name); fault.Is(err) {
				return nil, &BrokenError{Seq: name.Seq, Err: err}
			} else if err != nil {
				return nil, err
			}
		}
		chain = append(chain, e)
		if e.Full || e.Prev == have && have.Seq > 0 {
			slices.Reverse(chain)
			return chain, nil
		}
		prev, found := l.Find(e.Prev)
		if !found {
			return nil, &BrokenError{Seq: e.Prev.Seq, Err: fault.Damaged("both of its copies are missing")}
		}
		name = prev.Name
	}
}

// prefetch reads, side by side, the entries that a chain will probably need.
// Chain reads again any that fail, and reports the error.
func (l *Log) prefetch(ctx context.Context, have index.Position, head Name) map[Name]*Entry {
	var wanted []Name
	for _, e := range slices.Backward(l.Entries[:l.from(head.Seq+1)]) {
		if e.Is(have) {
			break
		}
		if wanted = append(wanted, e.Name); e.Full {
			break
		}
	}
	if len(wanted) < 2 {
		return nil
	}
	entries := make([]*Entry, len(wanted))
	group, failed := errgroup.WithContext(ctx)
	group.SetLimit(16)
	for i, name := range wanted {
		if failed.Err() == nil { // a large entry goes on using ctx, so that must outlast the group
			group.Go(func() (err error) { entries[i], err = l.Read(ctx, name); return err })
		}
	}
	_ = group.Wait()
	fetched := make(map[Name]*Entry, len(wanted))
	for i, name := range wanted {
		fetched[name] = entries[i]
	}
	return fetched
}
